package blockserver

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/handshake"
	"herdfs/internal/hdfspb"
	"herdfs/internal/rawsock"
	"herdfs/internal/transfer"
)

// LingerTime bounds the wait for a peer to read our last words and hang up.
const LingerTime = 2 * time.Second

// Conn is a socket on which every read and write has a deadline, and which is
// closed when its context ends. One goroutine may read while another writes.
type Conn struct {
	// In is the input.
	In *bufio.Reader
	// Spent is set by a handler if no further request can follow, though nothing failed.
	Spent bool

	raw          net.Conn
	stream       io.ReadWriter // raw, under whatever protection a handshake has agreed
	quick        net.Conn      // raw, by a faster way
	unread       []byte        // comes before the rest of stream
	readTimeout  time.Duration
	writeTimeout time.Duration
	readBy       time.Time // if not zero, the deadline of every read
	unwatch      func() bool
	traffic      *Traffic // of the request that is being served, if any
	answered     bool     // something has been written for that request
	op           transfer.Op
	detoured     bool   // that request was refused so as to send the client to TCP
	release      func() // from [Conn.Hold]
}

// NewConn takes over raw. A timeout of zero means none.
func NewConn(ctx context.Context, raw net.Conn, readTimeout, writeTimeout time.Duration) *Conn {
	c := &Conn{raw: raw, stream: raw, quick: rawsock.Quicken(raw), readTimeout: readTimeout, writeTimeout: writeTimeout}
	c.In = bufio.NewReader(c)
	c.unwatch = context.AfterFunc(ctx, func() { _ = raw.Close() })
	return c
}

func deadline(timeout time.Duration) time.Time {
	if timeout == 0 {
		return time.Time{}
	}
	return time.Now().Add(timeout)
}

// Read feeds c.In, which is what everyone else reads from.
func (c *Conn) Read(p []byte) (int, error) {
	if len(c.unread) > 0 {
		n := copy(p, c.unread)
		c.unread = c.unread[n:]
		return n, nil
	}
	by := c.readBy
	if by.IsZero() {
		by = deadline(c.readTimeout)
	}
	if err := c.raw.SetReadDeadline(by); err != nil {
		return 0, err
	}
	n, err := c.wire().Read(p)
	if c.traffic != nil {
		c.traffic.Received.Add(int64(n))
	}
	return n, err
}

// isBare reports whether bytes pass as they are, through a real TCP socket.
func (c *Conn) isBare() bool {
	_, bare := c.stream.(*net.TCPConn)
	return bare
}

func (c *Conn) wire() io.ReadWriter {
	if c.isBare() {
		return c.quick
	}
	return c.stream
}

// HasInput reports whether bytes are known to be waiting. It does not wait for any.
func (c *Conn) HasInput() bool {
	return c.In.Buffered() > 0 || len(c.unread) > 0 || rawsock.HasInput(c.quick)
}

// AwaitInput reports whether there are bytes to read within some time. It is false at once if
// giving up would break the connection.
func (c *Conn) AwaitInput(patience time.Duration) bool {
	if !handshake.SurvivesTimeouts(c.stream) {
		return false
	}
	c.readBy = deadline(patience)
	_, err := c.In.Peek(1)
	c.readBy = time.Time{}
	return err == nil
}

// Unread puts back the last bytes that were taken from c.In.
func (c *Conn) Unread(b []byte) {
	buffered, _ := c.In.Peek(c.In.Buffered())
	c.unread = slices.Concat(b, buffered, c.unread)
	_, _ = c.In.Discard(len(buffered))
}

func (c *Conn) Write(p []byte) (int, error) {
	if err := c.raw.SetWriteDeadline(deadline(c.writeTimeout)); err != nil {
		return 0, err
	}
	c.answered = true
	n, err := c.wire().Write(p)
	if c.traffic != nil {
		c.traffic.Sent.Add(int64(n))
	}
	return n, err
}

// readRequest reads all of a request within one timeout. A peer that has shown no token yet could
// otherwise hold its place for ever by trickling.
func (c *Conn) readRequest(req proto.Message) error {
	c.readBy = deadline(c.readTimeout)
	err := transfer.ReadMessage(c.In, req)
	if c.readBy = (time.Time{}); errors.Is(err, os.ErrDeadlineExceeded) {
		return fmt.Errorf("the request took over %v to arrive (%s)", c.readTimeout, keyReadTimeout)
	}
	return err
}

// Accept answers a request with success.
func (c *Conn) Accept() error {
	return transfer.WriteMessage(c, &hdfspb.BlockOpResponse{Status: hdfspb.Status_SUCCESS.Enum(), FirstBadLink: new("")})
}

// Refuse answers a request with cause, and returns it.
func (c *Conn) Refuse(cause error) error {
	resp := &hdfspb.BlockOpResponse{
		Status:       c.statusOf(cause).Enum(),
		Message:      new(strings.ToValidUTF8(cause.Error(), "?")),
		FirstBadLink: new(""), // this node
	}
	if link, ok := errors.AsType[*LinkError](cause); ok {
		resp.FirstBadLink = &link.Addr
	}
	return errors.Join(cause, transfer.WriteMessage(c, resp))
}

// linger lets the peer read what was sent. Closing a socket that has unread
// input resets it, and a reset can overtake the answer that explains it.
func (c *Conn) linger() {
	if tcp, ok := c.raw.(interface{ CloseWrite() error }); ok {
		_ = tcp.CloseWrite()
	}
	if c.raw.SetReadDeadline(deadline(LingerTime)) == nil {
		_, _ = io.Copy(io.Discard, c.raw)
	}
}

// Close closes the socket. It may be called at any time, and more than once.
func (c *Conn) Close() {
	c.unwatch()
	_ = c.raw.Close()
}
