package extsort

import (
	"cmp"
	"encoding/binary"
)

// A block of a [File] ends once it has blockRecords and blockSize both. So an index is far
// smaller than its file, whatever the length of the keys.
const (
	blockRecords = 8
	blockSize    = 1 << 10
)

// A File holds records in order of key.
type File struct {
	*writer
	records int64
	// sum is of the records as they were given to the [Sorter].
	sum checksum
	// index has the last key of each block, and where that starts. It is nil for a file of
	// one block.
	index *File
}

// Len returns the number of records.
func (f *File) Len() int64 { return f.records }

// All returns a cursor before the first record. At the end it fails if the disk has changed any.
func (f *File) All() *Cursor {
	c := newCursor(f.file, span{0, f.size}, bufferSize)
	c.checked, c.owed = true, f.sum
	return c
}

// Seek moves c to before the first record whose key is at least from. It keeps c's buffers,
// and takes the zero Cursor too.
func (f *File) Seek(c *Cursor, from []byte) {
	var start int64
	var err error
	if f.index != nil {
		if f.index.Seek(c, from); c.Next() {
			start = int64(binary.BigEndian.Uint64(c.Value))
		} else {
			start, err = f.size, c.Err()
		}
	}
	*c = Cursor{file: f.file, buf: c.buf, unread: span{start, f.size}, ahead: 2 * blockSize, from: append(c.from[:0], from...), err: err}
}

// Close frees the file's room. It takes nil.
func (f *File) Close() {
	for ; f != nil; f = f.index {
		f.close()
	}
}

// A builder writes a [File].
type builder struct {
	File
	dir   string
	above *builder
	// start and first are the offset and the number of the current block's first record.
	start, first int64
	lastKey      []byte
}

func newBuilder(dir string) (*builder, error) {
	w, err := newWriter(dir)
	return &builder{File: File{writer: w}, dir: dir}, err
}

func (b *builder) add(key, value []byte) error {
	if b.size-b.start >= blockSize && b.records-b.first >= blockRecords {
		if err := b.endBlock(); err != nil {
			return err
		}
	}
	b.records, b.lastKey = b.records+1, append(b.lastKey[:0], key...)
	return b.writer.add(key, value)
}

func (b *builder) endBlock() error {
	if b.above == nil {
		above, err := newBuilder(b.dir)
		if err != nil {
			return err
		}
		b.above, b.index = above, &above.File
	}
	var start [8]byte
	binary.BigEndian.PutUint64(start[:], uint64(b.start))
	b.start, b.first = b.size, b.records
	return b.above.add(b.lastKey, start[:])
}

// finish takes the outcome of adding the records, and closes the file if that or the rest fails.
func (b *builder) finish(err error) (*File, error) {
	for level := b; level != nil && err == nil; level = level.above {
		if level.above != nil {
			err = level.endBlock()
		}
		err = cmp.Or(err, level.flush())
		level.buf = nil
	}
	if err != nil {
		b.Close()
		return nil, err
	}
	return &b.File, nil
}
