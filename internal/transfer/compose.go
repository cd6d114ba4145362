package transfer

import "hash/crc32"

// Composer finds the CRC of some data from the CRCs of its pieces, without the
// data. It rests on crc(A‖B) = crc(A)·x^(8·len B) + crc(B), in the polynomials
// over GF(2) modulo the CRC's own. As in package crc32, the top bit of a word
// is the coefficient of x⁰.
type Composer struct {
	poly uint32
	crc  uint32
	// shift is x^(8·length), kept because nearly all pieces are of one length.
	length int
	shift  uint32
}

const (
	polyOne = uint32(1) << 31
	polyX8  = polyOne >> 8
)

// NewComposer returns a Composer for CRC32 or CRC32C, and false for [Null].
func NewComposer(a Algorithm) (*Composer, bool) {
	switch a {
	case CRC32:
		return &Composer{poly: crc32.IEEE, shift: polyOne}, true
	case CRC32C:
		return &Composer{poly: crc32.Castagnoli, shift: polyOne}, true
	default:
		return nil, false
	}
}

// Add appends a piece of the given length and CRC.
func (c *Composer) Add(crc uint32, length int) {
	if length != c.length {
		c.length, c.shift = length, polyOne
		for square := polyX8; length > 0; length, square = length>>1, c.multiply(square, square) {
			if length&1 != 0 {
				c.shift = c.multiply(c.shift, square)
			}
		}
	}
	c.crc = c.multiply(c.crc, c.shift) ^ crc
}

// Sum returns the CRC of the pieces so far.
func (c *Composer) Sum() uint32 { return c.crc }

func (c *Composer) multiply(a, b uint32) uint32 {
	var product uint32
	for ; a != 0; a <<= 1 {
		product ^= b * (a >> 31)
		b = b>>1 ^ c.poly*(b&1) // b·x
	}
	return product
}
