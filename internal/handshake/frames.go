package handshake

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"sync"

	"herdfs/internal/sasl"
	"herdfs/internal/sized"
	"herdfs/internal/transfer"
)

const (
	lengthSize = 4
	// maxFrame has room for the largest packet. Hadoop wraps whatever it writes in one piece,
	// however much the peer has said that it will take.
	maxFrame = transfer.MaxPacketSize + 64<<10
	// maxPooledBuffer keeps the rare huge packet from pinning its buffer.
	maxPooledBuffer = 1 << 20
)

// A connection holds a buffer only while it has bytes to pass on, since most are idle.
var buffers = sync.Pool{New: func() any { return new([]byte) }}

func getBuffer() *[]byte { return buffers.Get().(*[]byte) }

func putBuffer(b *[]byte) {
	if *b = (*b)[:0]; cap(*b) <= maxPooledBuffer {
		buffers.Put(b)
	}
}

// A framedConn carries SASL's tokens, each after its length. One goroutine may read while another
// writes. An error ends its direction for good, even a timeout: part of a token may have passed.
type framedConn struct {
	net.Conn
	layer sasl.Layer

	in      *bufio.Reader
	frame   *[]byte // holds unread, or is nil
	unread  []byte
	readErr error

	writeErr error
}

// SurvivesTimeouts reports whether a connection can be read again after a read has timed out.
func SurvivesTimeouts(conn io.Reader) bool {
	_, framed := conn.(*framedConn)
	return !framed
}

// wrapped returns raw under the protection of a layer, if that gives any.
func wrapped(raw net.Conn, layer sasl.Layer) net.Conn {
	if layer.QOP() == sasl.Authentication {
		return raw
	}
	return &framedConn{Conn: raw, layer: layer, in: bufio.NewReader(raw)}
}

// Read hands over no byte before its whole token has been verified.
func (c *framedConn) Read(p []byte) (int, error) {
	for len(c.unread) == 0 {
		if c.readErr != nil {
			return 0, c.readErr
		}
		c.unread, c.readErr = c.next()
	}
	n := copy(p, c.unread)
	if c.unread = c.unread[n:]; len(c.unread) == 0 {
		putBuffer(c.frame)
		c.frame, c.unread = nil, nil
	}
	return n, nil
}

// next returns the message of the next token.
func (c *framedConn) next() (_ []byte, err error) {
	var length [lengthSize]byte
	if _, err := io.ReadFull(c.in, length[:]); err != nil {
		return nil, err
	}
	size := binary.BigEndian.Uint32(length[:])
	if size > maxFrame {
		return nil, fmt.Errorf("%w: a SASL token of %d bytes is over the limit of %d", transfer.ErrMalformed, size, maxFrame)
	}
	if c.frame == nil {
		c.frame = getBuffer()
	}
	if *c.frame, err = sized.Append((*c.frame)[:0], c.in, int(size)); err != nil {
		return nil, err
	}
	message, err := c.layer.Unwrap(*c.frame)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", transfer.ErrMalformed, err)
	}
	return message, nil
}

// Write makes one token of p, as Hadoop does. It must not make several: colinmarc/hdfs loses bytes
// when one of its reads spans two.
func (c *framedConn) Write(p []byte) (int, error) {
	if c.writeErr != nil || len(p) == 0 {
		return 0, c.writeErr
	}
	b := getBuffer()
	defer putBuffer(b)
	if *b, c.writeErr = c.layer.Wrap(append(*b, make([]byte, lengthSize)...), p); c.writeErr != nil {
		return 0, c.writeErr
	}
	binary.BigEndian.PutUint32(*b, uint32(len(*b)-lengthSize))
	if _, c.writeErr = c.Conn.Write(*b); c.writeErr != nil {
		return 0, c.writeErr
	}
	return len(p), nil
}
