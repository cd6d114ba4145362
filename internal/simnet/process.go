package simnet

import (
	"context"
	"net"
	"net/netip"
	"os"
	"strconv"
	"syscall"
	"time"
)

// Linux's range of ports for those who ask for any.
const firstFreePort, freePorts = 32768, 28232

type machine struct {
	ip        netip.Addr
	process   *Process // the latest
	off       bool
	listeners map[uint16]*listener
	portsUsed int
}

func (m *machine) freePort() uint16 {
	for {
		port := uint16(firstFreePort + m.portsUsed%freePorts)
		m.portsUsed++
		if m.listeners[port] == nil {
			return port
		}
	}
}

// Process is the one program on a machine. Its Listen and Dial fit a host.Host.
type Process struct {
	net          *Network
	machine      *machine
	dead, frozen bool
}

// Boot starts a process on the machine at ip, killing any that it has. A machine that
// had vanished resets the connections that it has forgotten.
func (n *Network) Boot(ip string) *Process {
	n.mu.Lock()
	defer n.mu.Unlock()
	addr := netip.MustParseAddr(ip)
	m := n.machines[addr]
	if m == nil {
		m = &machine{ip: addr, listeners: map[uint16]*listener{}}
		n.machines[addr] = m
	} else {
		m.process.kill()
	}
	if m.off {
		m.off = false
		for _, s := range n.sockets() {
			if s.machine != m {
				continue
			}
			if s.closed {
				s.transmit(segment{kind: rst})
			}
			s.peer.resend()
		}
	}
	m.process = &Process{net: n, machine: m}
	return m.process
}

// Kill is kill -9. The machine closes the process's sockets, and refuses dials. The
// process's own calls fail with [net.ErrClosed] from now on.
func (p *Process) Kill() {
	p.net.mu.Lock()
	defer p.net.mu.Unlock()
	p.kill()
}

func (p *Process) kill() {
	if p.dead {
		return
	}
	p.dead, p.frozen = true, false
	for _, l := range p.machine.listeners {
		l.close()
	}
	for _, s := range p.net.sockets() {
		switch {
		case s.process != p:
		case len(s.held) > 0:
			s.held = nil
			s.abort()
		default:
			s.close()
		}
	}
}

// Vanish is a power cut. It is like [Process.Kill], but peers hear nothing until the
// machine is booted again, or their keep-alive probes give up.
func (p *Process) Vanish() {
	p.net.mu.Lock()
	defer p.net.mu.Unlock()
	m := p.machine
	if m.process != p || m.off {
		return
	}
	m.off = true
	p.kill()
	for _, s := range p.net.sockets() {
		if s.machine != m || !s.closed {
			continue
		}
		s.dropUnsent()
		time.AfterFunc(keepAliveTimeout, func() {
			p.net.mu.Lock()
			defer p.net.mu.Unlock()
			s.peer.fail(syscall.ETIMEDOUT)
		})
	}
}

// Freeze is SIGSTOP, as far as the network can tell. The machine still takes connections
// and bytes, but the process gets none, and nothing that it sends leaves.
func (p *Process) Freeze() {
	p.net.mu.Lock()
	defer p.net.mu.Unlock()
	p.frozen = !p.dead
}

// Thaw ends a freeze.
func (p *Process) Thaw() {
	p.net.mu.Lock()
	defer p.net.mu.Unlock()
	if !p.frozen {
		return
	}
	p.frozen = false
	for _, l := range p.machine.listeners {
		l.ready.Broadcast()
	}
	for _, s := range p.net.sockets() {
		if s.process != p {
			continue
		}
		for _, seg := range s.held {
			s.transmit(seg)
		}
		s.held = nil
		s.wake()
	}
}

func parse(addr string) (netip.AddrPort, error) {
	host, service, err := net.SplitHostPort(addr)
	if err != nil {
		return netip.AddrPort{}, err
	}
	port, err := strconv.ParseUint(service, 10, 16)
	if err != nil {
		return netip.AddrPort{}, &net.AddrError{Err: "invalid port", Addr: service}
	}
	ip := netip.IPv4Unspecified()
	if host != "" {
		if ip, err = netip.ParseAddr(host); err != nil {
			return netip.AddrPort{}, &net.DNSError{Err: "no such host", Name: host, IsNotFound: true}
		}
	}
	return netip.AddrPortFrom(ip, uint16(port)), nil
}

// Dial connects to an IP address and port.
func (p *Process) Dial(ctx context.Context, addr string) (net.Conn, error) {
	to, err := parse(addr)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: "tcp", Err: err}
	}
	s, err := p.dial(ctx, to)
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: "tcp", Addr: net.TCPAddrFromAddrPort(to), Err: err}
	}
	return s, nil
}

func (p *Process) dial(ctx context.Context, to netip.AddrPort) (*socket, error) {
	n := p.net
	n.mu.Lock()
	defer n.mu.Unlock()
	from, target := p.machine.ip, n.machines[to.Addr()]
	switch {
	case p.dead:
		return nil, net.ErrClosed
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case to.Addr().IsUnspecified():
		to, target = netip.AddrPortFrom(from, to.Port()), p.machine
	case to.Addr().IsLoopback() && target == nil:
		from, target = to.Addr(), p.machine
	case target == nil:
		return nil, os.NewSyscallError("connect", syscall.EHOSTUNREACH)
	}
	s := n.connect(p, netip.AddrPortFrom(from, p.machine.freePort()), target, to)
	defer context.AfterFunc(ctx, s.reading.ring)()
	s.reading.deadline = time.Now().Add(dialTimeout)
	for s.send(segment{kind: syn}); ; s.reading.wait() {
		var err error
		switch {
		case s.closed:
			return nil, net.ErrClosed
		case ctx.Err() != nil:
			err = ctx.Err()
		case p.frozen:
			continue
		case s.established:
			s.reading.deadline, s.handedOver = time.Time{}, true
			return s, nil
		case s.broken:
			err = os.NewSyscallError("connect", s.errno)
		case s.reading.expired():
			err = os.NewSyscallError("connect", syscall.ETIMEDOUT)
		default:
			continue
		}
		s.abort()
		return nil, err
	}
}
