package dal

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// ErrTooLong means that an operation wrote a value that does not fit its column.
var ErrTooLong = errors.New("value too long")

// Columns visits the fields of a key or a row, in column order. A table's one
// visiting function serves to describe, encode and decode it.
type Columns struct {
	mode    visitMode
	columns []Column  // describing
	buf     []byte    // encoding
	in      rowReader // decoding
	err     error     // encoding: the first value that is too long
}

type visitMode uint8

const (
	describing visitMode = iota
	encodingKey
	encodingRow
	decodingKey
	decodingRow
)

// Int visits an integer column.
func (c *Columns) Int(name string, v *int64) {
	// A lookup decodes some hundred columns, and most of them are of one byte.
	if in := &c.in; c.mode == decodingRow && in.at < len(in.text) && in.text[in.at] < 0x80 {
		*v = unzigzag(uint64(in.text[in.at]))
		in.at++
		return
	}
	c.visitInt(name, v)
}

func (c *Columns) visitInt(name string, v *int64) {
	switch c.mode {
	case describing:
		c.columns = append(c.columns, Column{Name: name, Kind: Int})
	case encodingKey:
		c.buf = appendKeyInt(c.buf, *v)
	case encodingRow:
		c.buf = binary.AppendVarint(c.buf, *v)
	case decodingKey:
		*v = keyInt(c.in.take(intKeyLen))
	case decodingRow:
		*v = c.in.int()
	}
}

// Bool visits an integer column that holds 0 or 1.
func (c *Columns) Bool(name string, v *bool) {
	var n int64
	if *v {
		n = 1
	}
	c.Int(name, &n)
	if c.mode >= decodingKey {
		*v = n != 0
	}
}

// Bytes visits a column of at most maxLen bytes.
func (c *Columns) Bytes(name string, maxLen int, v *string) {
	if len(*v) > maxLen && c.err == nil {
		c.err = fmt.Errorf("%w: %s has %d bytes, and the limit is %d", ErrTooLong, name, len(*v), maxLen)
	}
	switch c.mode {
	case describing:
		c.columns = append(c.columns, Column{Name: name, Kind: Bytes, MaxLen: maxLen})
	case encodingKey:
		c.buf = append(c.buf, *v...)
	case encodingRow:
		c.buf = appendRowBytes(c.buf, *v)
	case decodingKey:
		*v = c.in.take(c.in.left())
	case decodingRow:
		*v = c.in.bytes()
	}
}

func describe[T any](visit func(*T, *Columns)) []Column {
	var c Columns
	visit(new(T), &c)
	return c.columns
}

// encode returns first followed by v's columns. The bytes are c's, and last until it next encodes.
func encode[T any](c *Columns, mode visitMode, first byte, v *T, visit func(*T, *Columns)) ([]byte, error) {
	c.mode, c.buf, c.err = mode, append(c.buf[:0], first), nil
	visit(v, c)
	return c.buf, c.err
}

// decode fills v from in, and reports whether in was well formed.
func decode[T any](c *Columns, mode visitMode, in rowReader, v *T, visit func(*T, *Columns)) bool {
	c.mode, c.in = mode, in
	visit(v, c)
	return !c.in.bad
}
