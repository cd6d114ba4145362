//go:build compat

package compat_test

import (
	"context"
	"net"
	"sync"
	"testing"
	"time"

	"herdfs/internal/zonenet"
)

// A chaosLink relays a loopback address to a server, and can be harmed in one way at a time.
type chaosLink struct {
	net.Listener
	ctx context.Context

	mu    sync.Mutex
	conns map[*linkConn]bool
	harm  linkHarm
	// mended is closed when the harm ends.
	mended chan struct{}
}

// A linkHarm is what ails a link. The zero value is nothing.
type linkHarm struct {
	// delay holds up each read and write.
	delay time.Duration
	// silent holds all bytes until the link is mended, as TCP does while packets are lost.
	silent bool
	// reset ends each connection, and loses what it had on the way.
	reset bool
}

// newLink returns a link that lasts as long as the test.
func newLink(t *testing.T, server string) *chaosLink {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	l := &chaosLink{Listener: listener, ctx: t.Context(), conns: map[*linkConn]bool{}}
	var forwarding sync.WaitGroup
	forwarding.Go(func() { zonenet.Forward(t.Context(), l, server) })
	t.Cleanup(forwarding.Wait)
	return l
}

func (l *chaosLink) addr() string { return l.Addr().String() }

// suffer harms the link until mend is called.
func (l *chaosLink) suffer(harm linkHarm) (mend func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.harm, l.mended = harm, make(chan struct{})
	if harm.reset {
		for conn := range l.conns {
			hangUp(conn.Conn)
		}
	}
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.harm = linkHarm{}
		close(l.mended)
	}
}

// Accept implements [net.Listener].
func (l *chaosLink) Accept() (net.Conn, error) {
	for {
		accepted, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		if conn := (&linkConn{accepted, l}); l.admit(conn) {
			return conn, nil
		}
		hangUp(accepted)
	}
}

func (l *chaosLink) admit(conn *linkConn) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.harm.reset {
		l.conns[conn] = true
	}
	return !l.harm.reset
}

// cross waits for as long as it takes to get across.
func (l *chaosLink) cross() {
	l.mu.Lock()
	harm, mended := l.harm, l.mended
	l.mu.Unlock()
	time.Sleep(harm.delay)
	if harm.silent {
		select {
		case <-mended:
		case <-l.ctx.Done():
		}
	}
}

// A linkConn is the caller's end of a connection over a link.
type linkConn struct {
	net.Conn
	link *chaosLink
}

func (c *linkConn) Read(b []byte) (int, error) {
	defer c.link.cross()
	return c.Conn.Read(b)
}

func (c *linkConn) Write(b []byte) (int, error) {
	c.link.cross()
	return c.Conn.Write(b)
}

func (c *linkConn) Close() error {
	c.link.cross()
	c.link.mu.Lock()
	defer c.link.mu.Unlock()
	delete(c.link.conns, c)
	return c.Conn.Close()
}
