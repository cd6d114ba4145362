package extsort

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"os"
	"slices"
)

// bufferSize is how much is written at once, and the most that is read ahead.
const bufferSize = 128 << 10

var errChanged = errors.New("records have not been read back as they were written")

// A checksum is of some records, in any order.
type checksum uint64

var keySeed, valueSeed = maphash.MakeSeed(), maphash.MakeSeed()

func checksumOf(key, value []byte) checksum {
	return checksum((maphash.Bytes(keySeed, key) | 1) * (maphash.Bytes(valueSeed, value) | 1))
}

// A writer appends records to a scratch file. Each is the lengths of its key and value, as
// varints, and then both.
type writer struct {
	file *os.File
	// size includes what is still in buf.
	size int64
	buf  []byte
}

func newWriter(dir string) (*writer, error) {
	file, err := os.CreateTemp(dir, "herdfs-sort-")
	if err != nil {
		return nil, scratchError(err)
	}
	if err := os.Remove(file.Name()); err != nil {
		return nil, scratchError(errors.Join(err, file.Close()))
	}
	return &writer{file: file}, nil
}

func scratchError(err error) error { return fmt.Errorf("in the scratch directory: %w", err) }

func (w *writer) add(key, value []byte) error {
	before := len(w.buf)
	w.buf = binary.AppendUvarint(binary.AppendUvarint(w.buf, uint64(len(key))), uint64(len(value)))
	w.buf = append(append(w.buf, key...), value...)
	if w.size += int64(len(w.buf) - before); len(w.buf) < bufferSize {
		return nil
	}
	return w.flush()
}

func (w *writer) flush() error {
	_, err := w.file.Write(w.buf)
	if w.buf = w.buf[:0]; err != nil {
		return scratchError(err)
	}
	return nil
}

func (w *writer) close() { _ = w.file.Close() } // Nothing in it is wanted any more.

// A Cursor reads records in order.
type Cursor struct {
	// Key and Value are the record that Next found. They last until the next call.
	Key, Value []byte

	file io.ReaderAt
	// rest is the part of buf that has not been passed, and unread what follows in the file.
	buf, rest []byte
	unread    span
	// ahead is how much to read next. It grows, since many cursors are wanted for few records.
	ahead int
	// from is a key below which records are passed over.
	from []byte
	// owed is the sum of the records that are still to come, if that is checked.
	checked bool
	owed    checksum
	err     error
}

func newCursor(file io.ReaderAt, s span, ahead int) *Cursor {
	return &Cursor{file: file, unread: s, ahead: ahead}
}

// Next moves to the next record, and reports whether there is one.
func (c *Cursor) Next() bool {
	for c.take() || c.fill() {
		if string(c.Key) >= string(c.from) {
			if c.from = c.from[:0]; c.checked {
				c.owed -= checksumOf(c.Key, c.Value)
			}
			return true
		}
	}
	if c.err == nil && c.owed != 0 {
		c.err = scratchError(errChanged)
	}
	return false
}

// Err returns what kept Next from reaching the end, if anything.
func (c *Cursor) Err() error { return c.err }

// take takes a record off c.rest, if that has a whole one.
func (c *Cursor) take() bool {
	keyLen, n := binary.Uvarint(c.rest)
	if n <= 0 {
		return false
	}
	valueLen, m := binary.Uvarint(c.rest[n:])
	body := c.rest[n+max(m, 0):]
	if m <= 0 || keyLen > uint64(len(body)) || valueLen > uint64(len(body))-keyLen {
		return false
	}
	c.Key, c.Value, c.rest = body[:keyLen], body[keyLen:keyLen+valueLen], body[keyLen+valueLen:]
	return true
}

// fill reads until it can take a record.
func (c *Cursor) fill() bool {
	for c.err == nil && c.unread.start < c.unread.end {
		kept, more := len(c.rest), int(min(int64(c.ahead), c.unread.end-c.unread.start))
		c.buf = slices.Grow(append(c.buf[:0], c.rest...), more)[:kept+more]
		if _, err := c.file.ReadAt(c.buf[kept:], c.unread.start); err != nil {
			c.rest, c.err = nil, scratchError(err)
			return false
		}
		c.rest, c.unread.start, c.ahead = c.buf, c.unread.start+int64(more), min(2*c.ahead, bufferSize)
		if c.take() {
			return true
		}
	}
	if c.err == nil && len(c.rest) > 0 {
		c.err = scratchError(io.ErrUnexpectedEOF)
	}
	return false
}
