// Package zonenet gives tests and benchmarks a private network of zones, on Linux.
//
// Each host is a network namespace with one TUN device, and this process routes between
// the devices. It can delay what crosses zones, count it, and cut a zone off. The
// namespaces have no names and no way to the machine's own network, and the kernel removes
// each when its last process and socket are gone.
package zonenet

import (
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"testing"
	"time"
)

// ErrUnavailable means that the machine does not let this process make a network.
var ErrUnavailable = errors.New("no private network")

// subnet holds every host. It is set aside for benchmarks, so it is unlikely to hide the
// machine's name server, which hosts must find unreachable at once.
var subnet = netip.MustParsePrefix("198.18.0.0/24")

// A Network is hosts in zones. It is safe for concurrent use.
type Network struct {
	line    *delayLine
	routing sync.WaitGroup

	mu     sync.Mutex
	hosts  map[netip.Addr]*Host
	cut    map[string]bool
	delay  time.Duration
	meter  meter
	closed bool
}

// New returns a network with no hosts and no delay. It must be closed.
func New() (*Network, error) {
	// A host that is thrown away shows now whether the machine allows any.
	trial, err := newHost("", subnet.Addr().Next())
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	if err := trial.close(); err != nil {
		return nil, err
	}
	n := &Network{hosts: map[netip.Addr]*Host{}, cut: map[string]bool{}, meter: newMeter()}
	if n.line, err = startDelayLine(n.cross); err != nil {
		return nil, err
	}
	return n, nil
}

// ForTest returns a network that lasts as long as a test, which it skips if the machine
// allows none.
func ForTest(t testing.TB) *Network {
	t.Helper()
	n, err := New()
	if errors.Is(err, ErrUnavailable) {
		t.Skip(err)
	} else if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := n.Close(); err != nil {
			t.Error(err)
		}
	})
	return n
}

// AddHost adds a host to a zone, which need not exist yet. Traffic within a host does
// not pass through this process, so one host for each zone is the cheapest.
func (n *Network) AddHost(zone string) (*Host, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	addr := subnet.Addr().Next()
	for n.hosts[addr] != nil {
		addr = addr.Next()
	}
	switch {
	case n.closed:
		return nil, errors.New("add a host: the network is closed")
	case !subnet.Contains(addr.Next()): // The last address is for broadcasts.
		return nil, fmt.Errorf("add a host: %s is full", subnet)
	}
	h, err := newHost(zone, addr)
	if err != nil {
		return nil, fmt.Errorf("add a host: %w", err)
	}
	n.hosts[addr] = h
	n.routing.Go(func() { n.route(h) })
	return h, nil
}

// SetDelay sets how long a packet takes from one zone to another: half a round trip.
func (n *Network) SetDelay(oneWay time.Duration) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.delay = oneWay
}

// Cut drops all that enters or leaves a zone from now on, and tells neither end. The
// zone's hosts still reach each other.
func (n *Network) Cut(zone string) { n.setCut(zone, true) }

// Mend undoes [Network.Cut].
func (n *Network) Mend(zone string) { n.setCut(zone, false) }

// setCut panics if there is no such zone, since a test that cut nothing would pass.
func (n *Network) setCut(zone string, cut bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, h := range n.hosts {
		if h.zone == zone {
			n.cut[zone] = cut
			return
		}
	}
	panic(fmt.Sprintf("zonenet: no host is in the zone %q", zone))
}

// Close unplugs every host. Ending the commands that run on them is the caller's job.
func (n *Network) Close() error {
	n.mu.Lock()
	again := n.closed
	n.closed = true
	n.mu.Unlock()
	if again {
		return nil
	}
	var errs []error
	for _, h := range n.hosts {
		errs = append(errs, h.close())
	}
	errs = append(errs, n.line.close())
	n.routing.Wait()
	return errors.Join(errs...)
}
