package hadooprpc

import (
	"context"
	"errors"
	"net"
	"time"
)

// divertGrace is how long into a shutdown a diverted connection may go on writing.
const divertGrace = time.Second

// divert offers the connection to [ServerOptions.Divert] if it is not Hadoop IPC, and
// reports whether it has been served there. It consumes nothing otherwise.
func (c *serverConn) divert() (served bool, err error) {
	opening, err := c.in.peek(len(magic))
	if err != nil || c.server.divert == nil || string(opening) == magic {
		return false, err
	}
	serve := c.server.divert(opening)
	if serve == nil {
		return false, nil
	}

	ctx, cancel := context.WithCancel(c.server.running)
	defer cancel()
	stopWatching := context.AfterFunc(c.server.accepting, func() {
		select {
		case <-ctx.Done():
		case <-time.After(divertGrace):
			cancel()
			_ = c.conn.Close()
		}
	})
	defer stopWatching()
	c.in.setDeadline(time.Time{})
	serve(ctx, &divertedConn{Conn: c.out.conn, in: c.in})
	return true, nil
}

// divertedConn reads through the buffer that holds its first bytes. Its deadlines
// cannot undo the interrupt of a shutdown.
type divertedConn struct {
	net.Conn
	in *frameReader
}

func (c *divertedConn) Read(b []byte) (int, error) { return c.in.buf.Read(b) }

func (c *divertedConn) SetReadDeadline(t time.Time) error {
	c.in.setDeadline(t)
	return nil
}

func (c *divertedConn) SetDeadline(t time.Time) error {
	c.in.setDeadline(t)
	return c.SetWriteDeadline(t)
}

func (c *divertedConn) CloseWrite() error {
	if half, ok := c.in.conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return errors.ErrUnsupported
}
