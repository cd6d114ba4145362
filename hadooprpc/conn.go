package hadooprpc

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"
	"google.golang.org/protobuf/encoding/protowire"

	"herdfs/hadooprpc/internal/ipcpb"
	"herdfs/internal/fair"
	"herdfs/internal/heft"
	"herdfs/internal/panics"
	"herdfs/internal/ports"
)

const (
	// idleTimeout is far above the 10 s after which Java closes its own idle
	// connections, because some clients fail a call that crosses our close.
	idleTimeout = 5 * time.Minute
	// lingerTimeout is how long a client gets to read our last words.
	lingerTimeout = time.Second
	// overloadPause is how long a connection goes unread after a call of its own has found
	// the queue full. A client that does not back off would keep the readers busy.
	overloadPause = 50 * time.Millisecond
	// byMaxFrame names the setting behind [ServerOptions.MaxFrame] and the budgets that follow from it.
	byMaxFrame = "on a namenode, see ipc.maximum.data.length"
	// byMaxConnections names what is behind [ServerOptions.MaxConnections].
	byMaxConnections = "ipc.server.max.connections, or " + ports.ByShare
)

// serverConn is the server's end of a connection. One goroutine reads and
// decodes its frames; workers run the calls and write the replies.
type serverConn struct {
	server *Server
	number uint64
	conn   net.Conn
	in     *frameReader
	frames frameSource // in, or what its frames wrap
	out    *frameWriter

	slots chan struct{}  // a token for each call that waits or runs
	calls sync.WaitGroup // calls whose workers may yet write
	used  atomic.Bool    // a frame has come or gone since the idle timer last fired
	shed  atomic.Bool    // a call has been refused since the reader last paused

	// Only the reader uses the rest.
	proof   proof // what the SASL exchange showed, if there was one
	caller  Call  // what all calls have in common; its User is empty until the context has come
	refused bool  // we have told the client why the connection is ending

	purpose callerContext // of the last call
}

func newServerConn(s *Server, conn net.Conn) *serverConn {
	in := newFrameReader(conn, s.maxFrame, &s.budget)
	out := newFrameWriter(conn)
	out.budget = &s.unsent
	return &serverConn{
		server: s,
		number: uint64(s.dialled.Add(1)),
		conn:   conn,
		caller: Call{LocalAddr: conn.LocalAddr(), RemoteAddr: conn.RemoteAddr()},
		in:     in,
		frames: in,
		out:    out,
		slots:  make(chan struct{}, max(1, cap(s.slots)/connShare)),
	}
}

func (c *serverConn) log() logrus.FieldLogger {
	return c.server.log.WithField("remote", c.conn.RemoteAddr().String())
}

func (c *serverConn) serve() {
	closeConn := func() { _ = c.conn.Close() }
	defer closeConn()
	defer context.AfterFunc(c.server.running, closeConn)()
	keepReading := context.AfterFunc(c.server.accepting, c.in.interrupt)

	var diverted bool
	err := panics.Catch(func() (err error) {
		diverted, err = c.divert()
		return err
	})
	if diverted || err != nil {
		panics.Log(c.log(), "server of a diverted connection", err)
		keepReading()
		return
	}
	c.contain("reading", func() {
		for err := c.open(); err == nil && !c.refused; {
			err = c.readFrame()
		}
	})
	c.frames.release()
	keepReading()

	// The calls that have started are answered even after the client's EOF: it
	// may have closed only its own direction.
	busy := len(c.slots) > 0
	c.calls.Wait()
	if err := c.out.failed(); errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, errUnread) {
		c.log().Warn("RPC client stopped reading its replies; connection closed")
	} else if panics.Is(err) {
		panics.Log(c.log(), "RPC writing", err)
	} else if c.refused || busy {
		c.linger()
	}
}

// contain runs a part of the reader's work. A panic there ends the connection, whose input may be
// out of step, once the calls that have begun are answered.
func (c *serverConn) contain(part string, work func()) {
	if err := panics.Catch(func() error { work(); return nil }); err != nil {
		panics.Log(c.log(), "RPC "+part, err)
		c.fail(&noCall, failf(fatalUnknown, serverException, "internal error in %s; see the server's log", part))
	}
}

// turnAway tells a client that its connection is one too many. None of its calls has been read, so
// it may take them to another server.
func (c *serverConn) turnAway() {
	defer func() { _ = c.conn.Close() }()
	f := failf(fatalUnknown, StandbyException, "%s: it has its limit of %d connections (%s)", fair.TooBusy, c.server.door.Limit, byMaxConnections)
	if c.conn.SetWriteDeadline(time.Now().Add(lingerTimeout)) == nil {
		_, _ = c.conn.Write(appendFailure(nil, &noCall, f))
		c.linger()
	}
}

// linger discards input until the client closes. To close with input unread
// would reset the connection, which can destroy replies in transit.
func (c *serverConn) linger() {
	half, ok := c.conn.(interface{ CloseWrite() error })
	if ok && half.CloseWrite() == nil && c.conn.SetReadDeadline(time.Now().Add(lingerTimeout)) == nil {
		_, _ = io.Copy(io.Discard, c.conn)
	}
}

// readFrame reads one frame and acts on it. An error ends the connection.
func (c *serverConn) readFrame() error {
	if err := c.out.awaitRoom(); err != nil {
		return err
	}
	if err := c.awaitFrame(); err != nil {
		return err
	}
	if c.shed.Load() {
		time.Sleep(overloadPause)
		c.shed.Store(false)
	}
	frame, held, err := c.frames.next()
	if err != nil {
		c.explain(err)
		return err
	}
	var inv *invocation
	c.contain("decoding", func() { inv = c.decode(frame) })
	if inv == nil {
		c.server.budget.give(held)
		return nil
	}
	inv.held, inv.ticket.Size, inv.ticket.Source = held, len(frame), c.number
	if err = c.admit(inv); err != nil {
		c.server.release(inv)
	}
	return err
}

// awaitFrame waits for input, until a whole idleTimeout passes with no call.
func (c *serverConn) awaitFrame() error {
	for {
		if err := c.server.accepting.Err(); err != nil {
			return err
		}
		err := c.frames.await(idleTimeout)
		if err == nil {
			c.used.Store(true)
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) || len(c.slots) == 0 && !c.used.Swap(false) {
			return err
		}
	}
}

// explain tells the client, or else the log, why a frame could not be read.
func (c *serverConn) explain(err error) {
	_, badSize := errors.AsType[*frameSizeError](err)
	setting := " (" + byMaxFrame + ")"
	if c.in.budget == &c.server.strangers {
		setting = "" // The limits of a login are fixed.
	}
	switch {
	case errors.Is(err, errNotWrapped) && c.proof.mayGoPlain && !c.server.security.PlainRequests:
		c.refusePlain(err)
	case errors.Is(err, errUnprotected):
		c.fail(&noCall, failf(fatalUnauthorised, saslException, "%v", err))
	case badSize:
		c.fail(&noCall, failf(fatalBadHeader, serverException, "%v%s", err, setting))
	case errors.Is(err, errOverBudget):
		c.fail(&noCall, failf(fatalUnknown, RetriableException, "%v%s", err, setting))
	case errors.Is(err, os.ErrDeadlineExceeded) && c.server.accepting.Err() == nil:
		c.log().Warn("RPC client stalled in mid-request; connection closed")
	}
}

// decode returns the call in a frame. Whatever is not a call that can run, it
// deals with itself, and returns nil.
func (c *serverConn) decode(frame []byte) *invocation {
	h, rest, f := readCallHeader(frame)
	var inv *invocation
	switch {
	case f != nil:
	case h.id < 0:
		f = c.control(&h, rest)
	default:
		inv, f = c.decodeCall(&h, rest)
	}
	if f != nil {
		c.fail(&h, f)
	}
	return inv
}

// readCallHeader returns a header that a reply can be addressed to, even with a failure.
func readCallHeader(frame []byte) (h callHeader, rest []byte, f *failure) {
	h, rest, err := parseCallHeader(frame)
	switch {
	case err != nil:
		h, f = noCall, failf(fatalBadHeader, serverException, "malformed request header: %v", err)
	case len(h.clientID) != 0 && len(h.clientID) != clientIDSize:
		f = failf(fatalBadHeader, serverException, "the client id has %d bytes, not %d", len(h.clientID), clientIDSize)
	case h.op != ipcpb.RpcRequestHeader_RPC_FINAL_PACKET:
		f = failf(fatalBadHeader, serverException, "the operation %v is not supported", h.op)
	}
	return h, rest, f
}

func (c *serverConn) decodeCall(h *callHeader, rest []byte) (*invocation, *failure) {
	if c.caller.User == "" {
		return nil, failf(fatalBadHeader, serverException, "a call came before the connection context")
	}
	if h.kind != ipcpb.RpcKind_RPC_PROTOCOL_BUFFER {
		return nil, failf(fatalSerialisation, serverException, "the RPC kind %v is not supported", h.kind)
	}
	named, body, err := parseMethodHeader(rest)
	if err != nil {
		return nil, failf(fatalBadRequest, serverException, "malformed method header: %v", err)
	}
	m, f := c.server.lookup(&named)
	if f != nil {
		return nil, f
	}
	inv := m.newInvocation()
	if f := c.server.parseRequest(m, body, inv); f != nil {
		return nil, f
	}
	if !bytes.Equal(c.caller.ClientID, h.clientID) {
		c.caller.ClientID = bytes.Clone(h.clientID) // earlier calls share the old one
	}
	inv.method, inv.from, inv.call = m, c, c.caller
	inv.call.ID, inv.call.RetryCount = h.id, h.retryCount
	c.purpose.set(h.callerContext)
	inv.call.CallerContext, inv.call.CallerSignature = c.purpose.text, c.purpose.signature
	return inv, nil
}

// parseRequest decodes the body of a call, if there is room for what that makes of it.
func (s *Server) parseRequest(m *method, body []byte, inv *invocation) *failure {
	message, _ := protowire.ConsumeBytes(body) // parseBody tells of a fault.
	limit := decodedFrames * s.maxFrame
	weight := heft.Of(message, inv.req, limit)
	if weight > limit {
		return failf(codeServer, serverException, "the request for %s would take over %d bytes to decode (%s)", m.name, limit, byMaxFrame)
	}
	if weight > 0 && !s.decoded.take(weight) {
		return failf(codeServer, RetriableException, "%v (%s)", errOverBudget, byMaxFrame)
	}
	defer func() { s.decoded.give(weight) }()
	if err := parseBody(body, inv.req); err != nil {
		return failf(codeServer, serverException, "malformed request for %s: %v", m.name, err)
	}
	inv.decoded, weight = weight, 0
	return nil
}

// release gives back the memory that a call's request was allowed.
func (s *Server) release(inv *invocation) {
	s.budget.give(inv.held)
	s.decoded.give(inv.decoded)
}

// fail answers from the reader. A fatal failure ends the connection.
func (c *serverConn) fail(to *callHeader, f *failure) {
	if f.fatal() {
		c.refuse(f.message, appendFailure(nil, to, f))
		return
	}
	c.out.send(appendFailure(nil, to, f))
}

// refuse logs why the connection must end, and sends the client its last reply.
func (c *serverConn) refuse(reason string, reply []byte) {
	c.refused = true
	c.log().WithField("reason", reason).Warn("RPC connection refused")
	c.out.send(reply)
}

// admit passes a call on once there is room for it: first on this connection, so that its
// excess does not queue ahead of others, then on the server.
func (c *serverConn) admit(inv *invocation) error {
	// A frame may arrive between the start of a shutdown and the reader's interrupt.
	if err := c.server.accepting.Err(); err != nil {
		return err
	}
	if err := acquire(c.server.accepting, c.slots); err != nil {
		return err
	}
	c.calls.Add(1)
	err := c.server.dispatch(c.server.accepting, inv)
	if err != nil {
		c.calls.Done()
		<-c.slots
	}
	return err
}

// acquire puts a token in slots. It tries first without ctx, whose channel has
// a lock that every connection would share.
func acquire(ctx context.Context, slots chan<- struct{}) error {
	select {
	case slots <- struct{}{}:
		return nil
	default:
	}
	select {
	case slots <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// execute runs a call on a worker and sends the reply, which it builds in
// scratch and returns. It gives back all that the call holds of the server
// before it writes, so a client that does not read holds up only itself.
func (c *serverConn) execute(scratch []byte, inv *invocation) []byte {
	defer c.calls.Done()
	if inv.verdict != fair.Proceed {
		c.shed.Store(true)
	}
	reply := c.server.answer(scratch, inv)
	mustFlush := c.out.queue(reply)
	c.used.Store(true)
	c.server.release(inv)
	<-c.slots
	if mustFlush {
		if len(c.slots) > 0 {
			// Calls tend to end together. Let those that can join this write.
			runtime.Gosched()
		}
		c.out.flush()
	}
	return reply
}
