package dal

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// A Key names a row. It is the table's ID, then the key columns: an [Int] as
// eight big-endian bytes with the sign flipped, and [Bytes], which may only come
// last, as they are. Keys therefore sort as their columns do.
type Key string

// Table returns the ID of the key's table.
func (k Key) Table() byte { return k[0] }

// The lengths that a [Range]'s prefix may have: the table alone, or the table and
// an [Int] first column.
const (
	TablePrefixLen     = 1
	PartitionPrefixLen = TablePrefixLen + intKeyLen
)

// A Row is the encoded value columns of a row: a format byte, then an [Int] as
// a zigzag varint and [Bytes] behind a varint length. Columns past the end of a
// row read as zero, so rows outlive the addition of a column. Those past the end of
// the layout are ignored, and are zero again once the row is overwritten.
type Row string

// Missing stands for a row that does not exist.
const Missing Row = ""

const (
	rowFormat = 1
	intKeyLen = 8
	signBit   = 1 << 63
)

// ErrCorrupt means that stored bytes do not fit their table's layout, or that
// rows contradict each other.
var ErrCorrupt = errors.New("stored metadata is corrupt")

// A Kind is the type of a column.
type Kind uint8

// The kinds of column. Neither may be null.
const (
	// Int is a signed 64-bit integer.
	Int Kind = iota + 1
	// Bytes is a string of bytes, compared as unsigned, without padding.
	Bytes
)

// A Column describes one column of a table.
type Column struct {
	Name string
	Kind Kind
	// MaxLen is the longest value of a [Bytes] column.
	MaxLen int
}

// A Value is a column's content, in the field named by its [Kind].
type Value struct {
	Int   int64
	Bytes string
}

// A Layout is what a [Store] knows of a table.
type Layout struct {
	// ID starts each of the table's keys. It is stored, so it never changes.
	ID   byte
	Name string
	// Key is the primary key. Its first column chooses the partition.
	Key    []Column
	Values []Column
	Class  Class
	// FullyReplicated asks a store of several machines to keep every row on each.
	// Unlocked reads then stay on one machine, and writes involve them all.
	FullyReplicated bool
	// SeldomFound is [TableSpec.SeldomFound]. It is not stored.
	SeldomFound bool
}

// A Class tells a table of metadata from one of users' data.
type Class uint8

// The classes.
const (
	// Metadata is small, and read often.
	Metadata Class = iota
	// Bulk rows are large, and kept in no cache that metadata uses.
	Bulk
	// BulkOnDisk is the same, and stays out of a database's memory.
	BulkOnDisk
)

// Prefix returns the prefix that all of the table's keys share.
func (l *Layout) Prefix() Key { return Key([]byte{l.ID}) }

// EncodeKey makes a key from the values of the key columns, or a prefix from
// the first few.
func (l *Layout) EncodeKey(values ...Value) Key {
	buf := append(make([]byte, 0, 64), l.ID)
	for i, v := range values {
		if l.Key[i].Kind == Int {
			buf = appendKeyInt(buf, v.Int)
		} else {
			buf = append(buf, v.Bytes...)
		}
	}
	return Key(buf)
}

// DecodeKey appends to dst the values of a key's columns, or of those that a
// prefix has.
func (l *Layout) DecodeKey(dst []Value, key Key) []Value {
	rest := string(key[1:])
	for _, column := range l.Key {
		switch {
		case column.Kind == Bytes:
			return append(dst, Value{Bytes: rest})
		case len(rest) < intKeyLen:
			return dst
		}
		dst, rest = append(dst, Value{Int: keyInt(rest)}), rest[intKeyLen:]
	}
	return dst
}

// EncodeRow makes a row from the values of the value columns.
func (l *Layout) EncodeRow(values ...Value) Row {
	buf := append(make([]byte, 0, 128), rowFormat)
	for i, v := range values {
		if l.Values[i].Kind == Int {
			buf = binary.AppendVarint(buf, v.Int)
		} else {
			buf = appendRowBytes(buf, v.Bytes)
		}
	}
	return Row(buf)
}

// DecodeRow appends to dst the values of a row's value columns.
func (l *Layout) DecodeRow(dst []Value, row Row) ([]Value, error) {
	r := readRow(row)
	for _, column := range l.Values {
		if column.Kind == Int {
			dst = append(dst, Value{Int: r.int()})
		} else {
			dst = append(dst, Value{Bytes: r.bytes()})
		}
	}
	if r.bad {
		return nil, l.corrupt(row)
	}
	return dst, nil
}

func (l *Layout) corrupt(row Row) error {
	return fmt.Errorf("%w: table %s holds the row %q", ErrCorrupt, l.Name, row)
}

func appendKeyInt(buf []byte, v int64) []byte {
	return binary.BigEndian.AppendUint64(buf, uint64(v)^signBit)
}

func keyInt(s string) int64 {
	return int64(binary.BigEndian.Uint64([]byte(s[:intKeyLen])) ^ signBit)
}

func appendRowBytes(buf []byte, s string) []byte {
	return append(binary.AppendUvarint(buf, uint64(len(s))), s...)
}

// rowReader takes columns off the front of a row, without copying them.
type rowReader struct {
	text string
	at   int
	bad  bool
}

func readRow(row Row) rowReader {
	if row == Missing || row[0] != rowFormat {
		return rowReader{bad: true}
	}
	return rowReader{text: string(row[1:])}
}

func (r *rowReader) left() int { return len(r.text) - r.at }

func (r *rowReader) take(n int) string {
	r.at += n
	return r.text[r.at-n : r.at]
}

func (r *rowReader) uvarint() uint64 {
	var v uint64
	rest := r.text[r.at:]
	for i := range min(len(rest), binary.MaxVarintLen64) {
		b := rest[i]
		v |= uint64(b&0x7f) << (7 * i)
		if b < 0x80 {
			r.at += i + 1
			return v
		}
	}
	r.bad = r.bad || rest != ""
	return 0
}

func unzigzag(v uint64) int64 { return int64(v>>1) ^ -int64(v&1) }

func (r *rowReader) int() int64 { return unzigzag(r.uvarint()) }

func (r *rowReader) bytes() string {
	n := r.uvarint()
	if n > uint64(r.left()) {
		r.bad = true
		return ""
	}
	return r.take(int(n))
}
