// Package simnet is TCP in memory, with the faults of real networks and machines,
// for tests on a fake clock. Every wait in it is durably blocking, as
// testing/synctest has it, and it keeps no goroutine.
//
// Addresses are IPv4, and there are no host names. Errors are those of Linux.
package simnet

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"time"
)

const (
	minLatency = 50 * time.Microsecond
	maxLatency = 300 * time.Microsecond
	// window is how many bytes may have been written and not yet read.
	window = 4 << 20
	// dialTimeout is when Linux stops sending SYNs.
	dialTimeout = 127 * time.Second
	// keepAliveTimeout is when Go's default probes give up on a silent peer.
	keepAliveTimeout = 150 * time.Second
)

// Network joins machines, each of which is known by its IP address.
type Network struct {
	mu          sync.Mutex // guards everything in the package
	random      *rand.Rand
	machines    map[netip.Addr]*machine
	links       map[[2]netip.Addr]*link
	connections []*connection // of which an end is open
}

// A link is the way from one machine to another.
type link struct {
	cut   bool
	delay time.Duration
}

// New returns a network without machines. The seed decides its latencies.
func New(seed uint64) *Network {
	return &Network{
		random:   rand.New(rand.NewPCG(seed, 0)),
		machines: map[netip.Addr]*machine{},
		links:    map[[2]netip.Addr]*link{},
	}
}

func (n *Network) link(from, to netip.Addr) *link {
	key := [2]netip.Addr{from, to}
	if n.links[key] == nil {
		n.links[key] = new(link)
	}
	return n.links[key]
}

func (n *Network) named(from, to string) *link {
	return n.link(netip.MustParseAddr(from), netip.MustParseAddr(to))
}

// arrival returns when a segment that takes l now will be at its end.
func (n *Network) arrival(l *link) time.Time {
	return time.Now().Add(l.delay + minLatency + time.Duration(n.random.Int64N(int64(maxLatency-minLatency))))
}

// sockets returns both ends of every connection.
func (n *Network) sockets() []*socket {
	all := make([]*socket, 0, 2*len(n.connections))
	for _, c := range n.connections {
		all = append(all, &c.client, &c.server)
	}
	return all
}

// Cut stops all that goes from one machine to another, but not the other way. As TCP
// would send it again, it arrives in order after [Network.Heal].
func (n *Network) Cut(from, to string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.named(from, to).cut = true
}

// Delay makes what is sent from one machine to another take d longer.
func (n *Network) Delay(from, to string, d time.Duration) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.named(from, to).delay = d
}

// Heal ends a cut and a delay.
func (n *Network) Heal(from, to string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	l := n.named(from, to)
	if *l == (link{}) {
		return
	}
	*l = link{}
	for _, s := range n.sockets() {
		if s.link == l {
			s.resend()
		}
	}
}

// Reset resets both ends of the connections between two machines, and drops the bytes
// that are on their way.
func (n *Network) Reset(a, b string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	there, back := n.named(a, b), n.named(b, a)
	for _, s := range n.sockets() {
		if s.link == there || s.link == back {
			s.fail(syscall.ECONNRESET)
		}
	}
}

// Open describes the connections and listeners that live processes have not closed.
func (n *Network) Open() []string { return n.open(func(*Process) bool { return true }) }

// Open is the process's share of [Network.Open].
func (p *Process) Open() []string { return p.net.open(func(owner *Process) bool { return owner == p }) }

func (n *Network) open(counts func(owner *Process) bool) []string {
	n.mu.Lock()
	defer n.mu.Unlock()
	var open []string
	for _, s := range n.sockets() {
		if s.handedOver && !s.closed && counts(s.process) {
			open = append(open, fmt.Sprintf("connection at %v with %v", s.addr, s.peer.addr))
		}
	}
	for _, m := range n.machines {
		for port, l := range m.listeners {
			if counts(l.process) {
				open = append(open, fmt.Sprintf("listener at %v", netip.AddrPortFrom(m.ip, port)))
			}
		}
	}
	slices.Sort(open)
	return open
}
