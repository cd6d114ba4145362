package simnet

import (
	"context"
	"net"
	"net/netip"
	"os"
	"sync"
	"syscall"
)

type listener struct {
	process *Process
	addr    netip.AddrPort
	backlog []*socket
	closed  bool
	ready   sync.Cond
}

// Listen listens on an address of the process's machine. Port 0 takes a free one.
func (p *Process) Listen(_ context.Context, addr string) (net.Listener, error) {
	p.net.mu.Lock()
	defer p.net.mu.Unlock()
	m := p.machine
	at, err := parse(addr)
	switch ip := at.Addr(); {
	case err != nil:
	case p.dead:
		err = net.ErrClosed
	case ip != m.ip && !ip.IsUnspecified() && !ip.IsLoopback():
		err = os.NewSyscallError("bind", syscall.EADDRNOTAVAIL)
	case m.listeners[at.Port()] != nil:
		err = os.NewSyscallError("bind", syscall.EADDRINUSE)
	case at.Port() == 0:
		at = netip.AddrPortFrom(ip, m.freePort())
	}
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: "tcp", Addr: net.TCPAddrFromAddrPort(at), Err: err}
	}
	l := &listener{process: p, addr: at}
	l.ready.L = &p.net.mu
	m.listeners[at.Port()] = l
	return l, nil
}

// listenerFor returns what listens on an address of the machine, or nil.
func (m *machine) listenerFor(addr netip.AddrPort) *listener {
	if l := m.listeners[addr.Port()]; l != nil && (l.addr == addr || l.addr.Addr().IsUnspecified()) {
		return l
	}
	return nil
}

func (l *listener) Addr() net.Addr { return net.TCPAddrFromAddrPort(l.addr) }

func (l *listener) Accept() (net.Conn, error) {
	l.ready.L.Lock()
	defer l.ready.L.Unlock()
	for !l.closed && (len(l.backlog) == 0 || l.process.frozen) {
		l.ready.Wait()
	}
	if l.closed {
		return nil, &net.OpError{Op: "accept", Net: "tcp", Addr: l.Addr(), Err: net.ErrClosed}
	}
	s := pop(&l.backlog)
	s.handedOver = true
	return s, nil
}

func (l *listener) Close() error {
	l.ready.L.Lock()
	defer l.ready.L.Unlock()
	if l.closed {
		return &net.OpError{Op: "close", Net: "tcp", Addr: l.Addr(), Err: net.ErrClosed}
	}
	l.close()
	return nil
}

func (l *listener) close() {
	l.closed = true
	delete(l.process.machine.listeners, l.addr.Port())
	for _, s := range l.backlog {
		s.abort()
	}
	l.backlog = nil
	l.ready.Broadcast()
}
