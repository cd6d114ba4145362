// Package sized reads bytes whose number a peer or a file has stated.
//
// Such a length never decides an allocation before its bytes arrive. A buffer has at most [Free]
// bytes on trust, and from there about doubles each time that it is full. So a liar must send
// in proportion to the memory that it takes. A parser that has all of its input at hand holds each
// length against what remains instead, and needs nothing from here.
package sized

import (
	"errors"
	"io"
	"slices"
)

// Free is the room that a length gets on its word alone.
const Free = 16 << 10

// Step returns by how much a full buffer of have bytes may grow, when more are due.
func Step(have, more int) int { return min(more, max(have, Free-have)) }

// Append appends the next n bytes of r to b, and grows b only when it is full. With an error it
// returns what did arrive. The end of r is [io.ErrUnexpectedEOF].
func Append(b []byte, r io.Reader, n int) ([]byte, error) {
	for n > 0 {
		if len(b) == cap(b) {
			b = slices.Grow(b, Step(len(b), n))
		}
		got, err := io.ReadFull(r, b[len(b):][:min(n, cap(b)-len(b))])
		b, n = b[:len(b)+got], n-got
		if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		if err != nil {
			return b, err
		}
	}
	return b, nil
}
