package ndbtest

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os/exec"
	"syscall"

	"herdfs/internal/ndbconfig"
)

// A Host is the machine of a zone's nodes. A host of package zonenet is one.
type Host interface {
	// Addr returns the address by which the other hosts reach this one.
	Addr() netip.Addr
	// Start starts a command there.
	Start(*exec.Cmd) error
	Listen(ctx context.Context, network, address string) (net.Listener, error)
	DialContext(ctx context.Context, network, address string) (net.Conn, error)
}

// A loopback is a host that is just an address of this machine.
type loopback struct {
	net.Dialer
	net.ListenConfig
	addr netip.Addr
}

func (l *loopback) Addr() netip.Addr        { return l.addr }
func (*loopback) Start(cmd *exec.Cmd) error { return cmd.Start() }

// loopbacks returns a source of hosts in a random part of 127.0.0.0/8.
func loopbacks() func(zone string) (Host, error) {
	addr := netip.AddrFrom4([4]byte{127, 1 + rand.N[byte](254), rand.N[byte](255), 0})
	return func(string) (Host, error) {
		addr = addr.Next()
		return &loopback{addr: addr}, nil
	}
}

// A cluster's ports start at random in this range. It is below that of outgoing
// connections, so a port is still free when its node restarts.
const firstPort, lastPort = 12000, 30000

// ports gives out each port once, whatever the host. Before ndb_mgmd listens, it checks
// that its port is free on all of the machine's addresses.
type ports struct{ next uint16 }

func newPorts() *ports { return &ports{firstPort + rand.N[uint16](lastPort-firstPort)} }

// take returns n addresses on a host at which nothing listens.
func (p *ports) take(ctx context.Context, host Host, n int) (addrs []ndbconfig.Addr, err error) {
	for ; len(addrs) < n; p.next++ {
		addr := ndbconfig.Addr{Host: host.Addr().String(), Port: p.next}
		l, err := host.Listen(ctx, "tcp", addr.String())
		if err == nil {
			addrs, err = append(addrs, addr), l.Close()
		}
		if err != nil && !errors.Is(err, syscall.EADDRINUSE) {
			return nil, fmt.Errorf("find a free port: %w", err)
		}
	}
	return addrs, nil
}
