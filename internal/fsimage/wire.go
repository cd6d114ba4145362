package fsimage

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"google.golang.org/protobuf/encoding/protowire"

	"herdfs/internal/sized"
)

// A tag is a field's number, shifted, and one of these wire types.
const (
	varint    = uint64(protowire.VarintType)
	fixed64   = uint64(protowire.Fixed64Type)
	delimited = uint64(protowire.BytesType)
	fixed32   = uint64(protowire.Fixed32Type)
)

var errMalformed = errors.New("malformed protobuf")

// fields walks a protobuf message without copying it. Callers switch on the tag, and so pass over
// fields that they do not know, as Apache does.
type fields struct {
	rest []byte
	err  error

	tag    uint64
	number uint64 // the value of a field that is not delimited
	bytes  []byte // that of one that is
}

func (f *fields) next() bool {
	if len(f.rest) == 0 || f.err != nil {
		return false
	}
	b := f.rest
	tag, n := uint64(b[0]), 1
	if tag >= 0x80 {
		tag, n = protowire.ConsumeVarint(b)
	}
	if n < 0 || tag>>3 == 0 {
		f.err = errMalformed
		return false
	}
	f.tag, b = tag, b[n:]
	switch tag & 7 {
	case varint:
		f.number, n = protowire.ConsumeVarint(b)
	case delimited:
		f.bytes, n = protowire.ConsumeBytes(b)
	case fixed64:
		f.number, n = protowire.ConsumeFixed64(b)
	case fixed32:
		var v uint32
		v, n = protowire.ConsumeFixed32(b)
		f.number = uint64(v)
	default:
		n = -1
	}
	if n < 0 {
		f.err = errMalformed
		return false
	}
	f.rest = b[n:]
	return true
}

func (f *fields) int64() int64   { return int64(f.number) }
func (f *fields) int32() int32   { return int32(f.number) }
func (f *fields) string() string { return string(f.bytes) }

// appendTo adds the values of a repeated field of varints, packed or not.
func (f *fields) appendTo(list []int64) []int64 {
	if f.tag&7 == varint {
		return append(list, f.int64())
	}
	for b := f.bytes; len(b) > 0; {
		v, n := protowire.ConsumeVarint(b)
		if n < 0 {
			f.err = errMalformed
			break
		}
		list, b = append(list, int64(v)), b[n:]
	}
	return list
}

// A message is protobuf that is being written.
type message []byte

func (m message) int(field uint64, v int64) message {
	return protowire.AppendVarint(protowire.AppendVarint(m, field<<3|varint), uint64(v))
}

// uint32 writes a Java int in a field that is declared unsigned.
func (m message) uint32(field uint64, v int32) message { return m.int(field, int64(uint32(v))) }

func (m message) fixed32(field uint64, v uint32) message {
	return protowire.AppendFixed32(protowire.AppendVarint(m, field<<3|fixed32), v)
}

func (m message) fixed64(field, v uint64) message {
	return protowire.AppendFixed64(protowire.AppendVarint(m, field<<3|fixed64), v)
}

func (m message) bytes(field uint64, v []byte) message {
	return protowire.AppendBytes(protowire.AppendVarint(m, field<<3|delimited), v)
}

func (m message) string(field uint64, v string) message {
	return protowire.AppendString(protowire.AppendVarint(m, field<<3|delimited), v)
}

// record adds a message behind its length, as sections hold them.
func (m message) record(r message) message { return protowire.AppendBytes(m, r) }

const (
	// maxRecord is twice the listing of the largest directory that Apache can be set to allow.
	maxRecord = 128 << 20
	// firstBuffer is how much of a section is read at once, until a record needs more.
	firstBuffer = 256 << 10
)

var errCutShort = errors.New("it ends too soon")

// A window buffers a stream, and hands out parts of that buffer. It grows only when it is full.
type window struct {
	from   io.Reader
	buffer []byte
	unread []byte // within buffer
	err    error
}

func newWindow(from io.Reader, size int64) *window {
	return &window{from: from, buffer: make([]byte, min(max(size, binary.MaxVarintLen64), firstBuffer))}
}

// fill reads until n bytes are unread, or the stream has ended.
func (w *window) fill(n int) bool {
	for len(w.unread) < n && w.err == nil {
		if len(w.unread) == cap(w.unread) {
			if have := len(w.unread); have == len(w.buffer) {
				w.buffer = make([]byte, have+sized.Step(have, n-have))
			}
			w.unread = w.buffer[:copy(w.buffer, w.unread)]
		}
		var got int
		got, w.err = w.from.Read(w.unread[len(w.unread):cap(w.unread)])
		w.unread = w.unread[:len(w.unread)+got]
	}
	return len(w.unread) >= n
}

// take returns the next n bytes, which last until the next call.
func (w *window) take(n int) ([]byte, error) {
	if len(w.unread) < n && !w.fill(n) {
		return nil, w.shortfall()
	}
	b := w.unread[:n:n]
	w.unread = w.unread[n:]
	return b, nil
}

func (w *window) shortfall() error {
	if errors.Is(w.err, io.EOF) || errors.Is(w.err, io.ErrUnexpectedEOF) {
		return errCutShort
	}
	return w.err
}

// more reports whether the stream goes on. An error counts, so that the next read meets it.
func (w *window) more() bool {
	return len(w.unread) > 0 || w.fill(1) || !errors.Is(w.err, io.EOF)
}

// record returns the next message of a section.
func (w *window) record() ([]byte, error) {
	whole := len(w.unread) >= binary.MaxVarintLen64 || w.fill(binary.MaxVarintLen64)
	size, n := protowire.ConsumeVarint(w.unread)
	switch {
	case n < 0 && !whole:
		return nil, w.shortfall()
	case n < 0:
		return nil, errMalformed
	case size > maxRecord:
		return nil, fmt.Errorf("a length of %d bytes is more than any record has", size)
	}
	w.unread = w.unread[n:]
	return w.take(int(size))
}
