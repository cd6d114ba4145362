package dal

import "fmt"

// Encode returns a row's [Key] and [Row], for work that goes around a [Runner]. Their bytes
// are c's, and last until its next use.
func (t *Table[K, R]) Encode(c *Columns, r *R) (key, row []byte, err error) {
	c.mode, c.buf, c.err = encodingKey, append(c.buf[:0], t.layout.ID), nil
	t.spec.Key(t.spec.KeyOf(r), c)
	keyLen := len(c.buf)
	c.mode, c.buf = encodingRow, append(c.buf, rowFormat)
	t.spec.Values(r, c)
	if c.err != nil {
		return nil, nil, fmt.Errorf("row of %s: %w", t.layout.Name, c.err)
	}
	return c.buf[:keyLen:keyLen], c.buf[keyLen:], nil
}

// Decode fills r from an entry of the table. Its strings share the entry's bytes.
func (t *Table[K, R]) Decode(c *Columns, entry Entry, r *R) error {
	decode(c, decodingKey, rowReader{text: string(entry.Key[TablePrefixLen:])}, t.spec.KeyOf(r), t.spec.Key)
	if !decode(c, decodingRow, readRow(entry.Row), r, t.spec.Values) {
		return t.layout.corrupt(entry.Row)
	}
	return nil
}
