package web

import (
	"crypto/tls"
	"net"
	"net/http"
	"sync"
	"sync/atomic"

	"herdfs/internal/ports"
)

// A census knows the open connections, and bounds their number.
type census struct {
	limit int
	// requests counts those being served.
	requests atomic.Int64

	mu     sync.Mutex
	states map[net.Conn]http.ConnState
	closed bool
}

// note is [http.Server.ConnState]. At the limit a newcomer takes the place of a connection that is
// serving no request, so that those who say nothing cannot shut the others out. Failing that,
// a few more are kept, to be told by [census.enter].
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
	case c.closed || len(c.states) >= c.limit && !c.dropQuiet() && len(c.states) >= c.limit+ports.Margin:
		drop(conn)
	default:
		c.states[conn] = state
	}
}

// enter counts a request in, unless there are as many as there may be connections.
func (c *census) enter() bool {
	if c.requests.Add(1) > int64(c.limit) {
		c.leave()
		return false
	}
	return true
}

func (c *census) leave() { c.requests.Add(-1) }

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
	c.closed = true
	for dropped := true; dropped; {
		dropped = c.dropQuiet()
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
func drop(conn net.Conn) { _ = beneathTLS(conn).Close() }

func beneathTLS(conn net.Conn) net.Conn {
	if secure, ok := conn.(*tls.Conn); ok {
		return secure.NetConn()
	}
	return conn
}
