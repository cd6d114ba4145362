package web

import (
	"io"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

// A transfer may take as long as it likes, so what is bounded is how long it may stand still.

// patientListener's connections fail a write that makes no headway for the length of patience.
type patientListener struct {
	net.Listener
	patience time.Duration
}

func (l patientListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &patientConn{Conn: conn, patience: l.patience}, nil
}

type patientConn struct {
	net.Conn
	patience time.Duration
	// bounded is true while another has set a deadline for writes, which then stands.
	bounded atomic.Bool
}

// headway is the most that must be written within one span of patience.
const headway = 256 << 10

func (c *patientConn) Write(b []byte) (written int, err error) {
	for written < len(b) && err == nil {
		if !c.bounded.Load() {
			_ = c.Conn.SetWriteDeadline(time.Now().Add(c.patience)) // If this fails, so does the write.
		}
		var n int
		n, err = c.Conn.Write(b[written:min(written+headway, len(b))])
		written += n
	}
	return written, err
}

func (c *patientConn) SetWriteDeadline(t time.Time) error {
	c.bounded.Store(!t.IsZero())
	return c.Conn.SetWriteDeadline(t)
}

// CloseWrite is how net/http gets a refusal to a client that is still sending.
func (c *patientConn) CloseWrite() error {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return nil
}

// withPatientBody returns a request whose body fails if nothing arrives for the length of patience.
func withPatientBody(w http.ResponseWriter, r *http.Request, patience time.Duration) *http.Request {
	if r.Body == http.NoBody {
		return r
	}
	body := &patientBody{ReadCloser: r.Body, control: http.NewResponseController(w), patience: patience}
	body.extend() // for net/http, which reads what a handler leaves
	r = r.WithContext(r.Context())
	r.Body = body
	return r
}

type patientBody struct {
	io.ReadCloser
	control  *http.ResponseController
	patience time.Duration
	// After the end net/http watches the connection, and a deadline would cancel the request.
	ended bool
}

func (b *patientBody) extend() { _ = b.control.SetReadDeadline(time.Now().Add(b.patience)) }

func (b *patientBody) Read(p []byte) (int, error) {
	if !b.ended {
		b.extend()
	}
	n, err := b.ReadCloser.Read(p)
	b.ended = err != nil
	return n, err
}

// A census knows the open connections, and bounds their number.
type census struct {
	limit int

	mu     sync.Mutex
	states map[net.Conn]http.ConnState
	closed bool
}

// note is [http.Server.ConnState]. At the limit a newcomer takes the place of a connection that is
// serving no request, so that those who say nothing cannot shut the others out.
func (c *census) note(conn net.Conn, state http.ConnState) {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, known := c.states[conn]
	switch {
	case state == http.StateClosed || state == http.StateHijacked:
		delete(c.states, conn)
	case known:
		c.states[conn] = state
	case state != http.StateNew: // It has been dropped.
	case c.closed || len(c.states) >= c.limit && !c.dropQuiet():
		drop(conn)
	default:
		c.states[conn] = state
	}
}

// dropQuiet closes one connection that is serving no request, if there is one.
func (c *census) dropQuiet() bool {
	for conn, state := range c.states {
		if state != http.StateActive {
			delete(c.states, conn)
			drop(conn)
			return true
		}
	}
	return false
}

// close drops every such connection, and all that come later.
func (c *census) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.closed = true; c.dropQuiet(); {
	}
}

// dropAll closes the rest too.
func (c *census) dropAll() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for conn := range c.states {
		drop(conn)
	}
}

// drop does not wait for the peer, as closing TLS would.
func drop(conn net.Conn) {
	if secure, ok := conn.(interface{ NetConn() net.Conn }); ok {
		conn = secure.NetConn()
	}
	_ = conn.Close()
}
