package hadooprpc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"

	"herdfs/hadooprpc/internal/ipcpb"
	"herdfs/internal/panics"
	"herdfs/internal/rpcauth"
)

var errInFlight = errors.New("a call with the same identity is in flight")

// clientConn is one connection of a client. A goroutine reads its replies and
// hands each to the call that waits for it.
type clientConn struct {
	conn       net.Conn
	clientID   [clientIDSize]byte // for a reply that names no client
	out        *frameWriter
	goroutines sync.WaitGroup
	broken     atomic.Bool // err != nil, for those who do not hold mu

	mu      sync.Mutex
	pending map[Identity]*pendingCall
	gaveUp  bool  // on a call that was not answered
	err     error // why the connection ended
}

// newClientConn takes over conn, which in reads and out writes, and sends greeting ahead of any call.
func newClientConn(conn net.Conn, in frameSource, out *frameWriter, clientID [clientIDSize]byte, greeting []byte) *clientConn {
	c := &clientConn{conn: conn, clientID: clientID, out: out, pending: map[Identity]*pendingCall{}}
	c.out.queue(greeting)
	c.goroutines.Go(c.out.flush)
	c.goroutines.Go(func() {
		var err error
		for err == nil {
			err = panics.Contain(nil, "RPC client", func() error { return c.readReply(in) })
		}
		c.end(err)
	})
	return c
}

// roundTrip sends a call and waits for its outcome.
func (c *clientConn) roundTrip(ctx context.Context, call *pendingCall) error {
	cancelled := ctx.Done()

	c.mu.Lock()
	if c.err != nil {
		defer c.mu.Unlock()
		return c.err
	}
	if c.pending[call.identity] != nil {
		c.mu.Unlock()
		return errInFlight
	}
	c.pending[call.identity] = call
	mustFlush := c.out.queue(call.frame)
	if mustFlush && cancelled != nil {
		// A write cannot be abandoned half-way without ruining the connection
		// for other calls, so a caller who may have to leave does not write.
		c.goroutines.Go(c.out.flush)
	}
	c.mu.Unlock()

	if cancelled == nil {
		if mustFlush {
			c.out.flush()
		}
		return <-call.done
	}
	select {
	case err := <-call.done:
		return err
	case <-cancelled:
		if c.take(call.identity) != nil {
			c.mu.Lock()
			c.gaveUp = true
			c.mu.Unlock()
			return ctx.Err()
		}
		return <-call.done // the reader is filling in the response
	}
}

// take removes a call from the table. It returns nil if another has done so.
func (c *clientConn) take(identity Identity) *pendingCall {
	c.mu.Lock()
	defer c.mu.Unlock()
	call := c.pending[identity]
	delete(c.pending, identity)
	return call
}

// readReply delivers one reply. An error ends the connection.
func (c *clientConn) readReply(in frameSource) error {
	if err := in.await(0); err != nil {
		return readError(err, c.out)
	}
	frame, _, err := in.next()
	if err != nil {
		return readError(err, c.out)
	}
	h, body, err := parseReplyHeader(frame)
	if err != nil {
		return fmt.Errorf("malformed response header: %w", err)
	}
	if h.status != ipcpb.RpcResponseHeader_SUCCESS {
		remote := &Error{Class: string(h.class), Message: string(h.message)}
		if h.id == callIDNone && remote.Class == accessControlException { // It refuses the preamble.
			return &rpcauth.Error{Reason: "hadoop.security.authentication is not kerberos here, and the server says: " + remote.Message, Cause: remote}
		}
		if err = remote; h.status != ipcpb.RpcResponseHeader_ERROR {
			return err
		}
	}
	identity := Identity{ClientID: c.clientID, ID: h.id}
	copy(identity.ClientID[:], h.clientID)
	call := c.take(identity)
	if call == nil {
		return nil // its caller has given up
	}
	if err == nil {
		if err = panics.Contain(nil, "RPC client", func() error { return parseBody(body, call.resp) }); err != nil {
			err = fmt.Errorf("malformed response: %w", err)
		}
	}
	call.done <- err
	return nil
}

// readError finds the cause of a failed read, which may be a failed write.
func readError(err error, out *frameWriter) error {
	if errors.Is(err, io.EOF) {
		return fmt.Errorf("the server closed the connection: %w", io.ErrUnexpectedEOF)
	}
	return cmp.Or(out.failed(), err)
}

// end closes the connection and fails its calls. The first cause stands.
func (c *clientConn) end(cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err != nil {
		return
	}
	c.err = cause
	c.broken.Store(true)
	// The kernel would go on sending an unanswered call. Once a network had mended, that would
	// arrive long after its caller had resent it elsewhere and moved on.
	if tcp, ok := c.conn.(interface{ SetLinger(int) error }); ok && (c.gaveUp || len(c.pending) > 0) {
		_ = tcp.SetLinger(0)
	}
	_ = c.conn.Close()
	for _, call := range c.pending {
		call.done <- cause
	}
	clear(c.pending)
}

// close ends the connection and waits for its goroutines.
func (c *clientConn) close() {
	c.end(net.ErrClosed)
	c.goroutines.Wait()
}
