// Package fields reads the big-endian fields of a file that is wholly in memory, such as a keytab
// or a keystore. It allocates nothing, whatever a length claims.
package fields

// A Cursor reads fields in turn. Past the end it yields zeros, and sets Short.
type Cursor struct {
	Rest  []byte
	Short bool
}

// Take reads n bytes.
func (c *Cursor) Take(n uint32) []byte {
	if uint64(n) > uint64(len(c.Rest)) {
		c.Rest, c.Short = nil, true
		return nil
	}
	b := c.Rest[:n]
	c.Rest = c.Rest[n:]
	return b
}

// Number reads an integer of up to four bytes.
func (c *Cursor) Number(size uint32) (n uint32) {
	for _, b := range c.Take(size) {
		n = n<<8 | uint32(b)
	}
	return n
}

// Counted reads bytes that follow their count, which is of the given size.
func (c *Cursor) Counted(size uint32) []byte { return c.Take(c.Number(size)) }
