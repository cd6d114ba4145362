package dataserver

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"syscall"
	"time"

	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

// lingerTime bounds the wait for a peer to read our last words and hang up.
const lingerTime = 2 * time.Second

// conn is a socket on which every read and write has a deadline, and which is
// closed when its context ends. One goroutine may read while another writes.
type conn struct {
	raw          net.Conn
	in           *bufio.Reader
	readTimeout  time.Duration
	writeTimeout time.Duration
	spent        bool // no further request can follow, though nothing failed
	unwatch      func() bool
}

func newConn(ctx context.Context, raw net.Conn, readTimeout, writeTimeout time.Duration) *conn {
	c := &conn{raw: raw, readTimeout: readTimeout, writeTimeout: writeTimeout}
	c.in = bufio.NewReader(c)
	c.unwatch = context.AfterFunc(ctx, func() { _ = raw.Close() })
	return c
}

func deadline(timeout time.Duration) time.Time {
	if timeout == 0 {
		return time.Time{}
	}
	return time.Now().Add(timeout)
}

// Read feeds c.in, which is what everyone else reads from.
func (c *conn) Read(p []byte) (int, error) {
	if err := c.raw.SetReadDeadline(deadline(c.readTimeout)); err != nil {
		return 0, err
	}
	return c.raw.Read(p)
}

func (c *conn) Write(p []byte) (int, error) {
	if err := c.raw.SetWriteDeadline(deadline(c.writeTimeout)); err != nil {
		return 0, err
	}
	return c.raw.Write(p)
}

// accept answers a request with success.
func (c *conn) accept() error {
	return transfer.WriteMessage(c, &hdfspb.BlockOpResponse{Status: hdfspb.Status_SUCCESS.Enum(), FirstBadLink: new("")})
}

// refuse answers a request with cause, and returns it.
func (c *conn) refuse(cause error) error {
	resp := &hdfspb.BlockOpResponse{
		Status:       statusOf(cause).Enum(),
		Message:      new(strings.ToValidUTF8(cause.Error(), "?")),
		FirstBadLink: new(""), // this node
	}
	if link, ok := errors.AsType[*linkError](cause); ok {
		resp.FirstBadLink = &link.addr
	}
	return errors.Join(cause, transfer.WriteMessage(c, resp))
}

// linger lets the peer read what was sent. Closing a socket that has unread
// input resets it, and a reset can overtake the answer that explains it.
func (c *conn) linger() {
	if tcp, ok := c.raw.(interface{ CloseWrite() error }); ok {
		_ = tcp.CloseWrite()
	}
	if c.raw.SetReadDeadline(deadline(lingerTime)) == nil {
		_, _ = io.Copy(io.Discard, c.raw)
	}
}

func (c *conn) close() {
	c.unwatch()
	_ = c.raw.Close()
}

// hungUp reports whether err says only that the peer has gone.
func hungUp(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, syscall.EPIPE) || errors.Is(err, syscall.ECONNRESET)
}
