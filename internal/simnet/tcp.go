package simnet

import (
	"net/netip"
	"slices"
	"syscall"
	"time"
)

type kind int

const (
	data kind = iota
	syn
	synAck
	ack
	fin
	rst
)

type segment struct {
	kind  kind
	bytes []byte
	due   time.Time
}

type connection struct{ client, server socket }

// A socket is one end of a connection. This file has the kernel's view of it.
type socket struct {
	net        *Network
	connection *connection
	peer       *socket
	machine    *machine
	process    *Process // nil until a listener has answered for it
	listener   *listener
	addr       netip.AddrPort
	link       *link // to the peer

	held     []segment // by a freeze
	inFlight []segment
	courier  *time.Timer // delivers inFlight
	unread   int         // of what it has sent
	received [][]byte

	established bool
	handedOver  bool // by Dial or Accept
	sentFin     bool
	gotFin      bool
	noLinger    bool
	closed      bool
	broken      bool
	errno       syscall.Errno // why it broke, until one call has been told

	reading, writing waiter
	inWrite          bool
}

// connect returns the client's end of a connection that has yet to be opened.
func (n *Network) connect(p *Process, from netip.AddrPort, target *machine, to netip.AddrPort) *socket {
	c := new(connection)
	c.client = socket{peer: &c.server, machine: p.machine, addr: from, process: p}
	c.server = socket{peer: &c.client, machine: target, addr: to}
	for _, s := range []*socket{&c.client, &c.server} {
		s.net, s.connection, s.link = n, c, n.link(s.machine.ip, s.peer.machine.ip)
		s.reading.L, s.writing.L = &n.mu, &n.mu
	}
	n.connections = append(n.connections, c)
	return &c.client
}

func pop[T any](queue *[]T) T {
	var zero T
	first := (*queue)[0]
	(*queue)[0] = zero
	if len(*queue) == 1 {
		*queue = (*queue)[:0]
	} else {
		*queue = (*queue)[1:]
	}
	return first
}

// send sends what follows from an act of the process.
func (s *socket) send(seg segment) {
	if s.process != nil && s.process.frozen {
		s.held = append(s.held, seg)
		return
	}
	s.transmit(seg)
}

// transmit sends what the kernel does by itself.
func (s *socket) transmit(seg segment) {
	if s.machine.off {
		return
	}
	seg.due = s.net.arrival(s.link)
	if s.inFlight = append(s.inFlight, seg); len(s.inFlight) == 1 {
		s.schedule()
	}
}

// resend sends what is in flight anew, once its way is clear.
func (s *socket) resend() {
	due := s.net.arrival(s.link)
	for i := range s.inFlight {
		s.inFlight[i].due = due
	}
	s.schedule()
}

func (s *socket) blocked() bool { return s.link.cut || s.peer.machine.off }

func (s *socket) schedule() {
	switch {
	case len(s.inFlight) == 0 || s.blocked():
	case s.courier == nil:
		s.courier = time.AfterFunc(time.Until(s.inFlight[0].due), s.deliver)
	default:
		s.courier.Reset(time.Until(s.inFlight[0].due))
	}
}

func (s *socket) deliver() {
	s.net.mu.Lock()
	defer s.net.mu.Unlock()
	for now := time.Now(); len(s.inFlight) > 0 && !s.blocked() && !s.inFlight[0].due.After(now); {
		s.peer.receive(pop(&s.inFlight))
	}
	s.schedule()
}

func (s *socket) receive(seg segment) {
	switch {
	case seg.kind == rst && s.process != nil && !s.established:
		s.fail(syscall.ECONNREFUSED)
	case seg.kind == rst:
		s.fail(syscall.ECONNRESET)
	case s.closed || s.broken:
		if seg.kind != fin {
			s.send(segment{kind: rst})
		}
	case seg.kind == syn:
		if s.listener = s.machine.listenerFor(s.addr); s.listener == nil {
			s.abort()
			return
		}
		s.process = s.listener.process
		s.transmit(segment{kind: synAck})
	case seg.kind == synAck:
		s.established = true
		s.transmit(segment{kind: ack})
	case seg.kind == ack && s.listener.closed:
		s.abort()
	case seg.kind == ack:
		s.established = true
		s.listener.backlog = append(s.listener.backlog, s)
		s.listener.ready.Broadcast()
	case seg.kind == fin:
		s.gotFin = true
	default:
		s.received = append(s.received, seg.bytes)
	}
	s.reading.Broadcast()
}

// fail breaks this end. What it has received can still be read.
func (s *socket) fail(errno syscall.Errno) {
	s.inFlight, s.held = nil, nil
	if s.broken {
		return
	}
	s.broken, s.errno = true, errno
	if s.gotFin {
		s.errno = syscall.EPIPE
	}
	if s == &s.connection.server && !s.established {
		s.release() // No process will ever have it.
	}
	s.wake()
}

func (s *socket) wake() {
	s.reading.Broadcast()
	s.writing.Broadcast()
}

func (s *socket) shutDown() {
	if !s.sentFin && !s.broken {
		s.sentFin = true
		s.send(segment{kind: fin})
		s.writing.Broadcast()
	}
}

func (s *socket) close() {
	switch {
	case s.closed:
	case s.noLinger || len(s.received) > 0 || !s.established:
		s.abort()
	default:
		s.shutDown()
		s.release()
	}
}

// abort closes this end with a reset.
func (s *socket) abort() {
	if !s.broken {
		s.dropUnsent()
		s.send(segment{kind: rst})
	}
	s.release()
}

// dropUnsent forgets the segments that only a retransmission would have delivered.
func (s *socket) dropUnsent() {
	if s.blocked() {
		s.inFlight = nil
	}
}

func (s *socket) release() {
	s.closed, s.received = true, nil
	s.reading.stop()
	s.writing.stop()
	s.wake()
	if s.peer.closed {
		s.net.connections = slices.DeleteFunc(s.net.connections, func(c *connection) bool { return c == s.connection })
	}
}
