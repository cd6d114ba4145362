package zonenet

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
)

// A Host is a machine in a zone, with an address and a loopback of its own. It shares
// this machine's files.
type Host struct {
	zone   string
	addr   netip.Addr
	space  *namespace
	device *os.File // Each read or write is one IP packet.
}

func newHost(zone string, addr netip.Addr) (*Host, error) {
	space, err := newNamespace()
	if err != nil {
		return nil, err
	}
	h := &Host{zone: zone, addr: addr, space: space}
	err = h.Do(func() (err error) {
		h.device, err = plugIn(netip.PrefixFrom(addr, subnet.Bits()))
		return err
	})
	if err != nil {
		return nil, errors.Join(err, space.Close())
	}
	return h, nil
}

// Zone returns the zone that the host is in.
func (h *Host) Zone() string { return h.zone }

// Addr returns the address by which the other hosts reach this one.
func (h *Host) Addr() netip.Addr { return h.addr }

// Do calls f on the host. The sockets that f opens and the commands that it starts belong
// to the host for life. Other goroutines stay outside, even those that f starts, so f must
// dial by address: package net may dial a name from another goroutine.
func (h *Host) Do(f func() error) error { return h.space.visit(f) }

// Start starts a command on the host.
func (h *Host) Start(cmd *exec.Cmd) error { return h.Do(cmd.Start) }

// Listen opens a listener on the host.
func (h *Host) Listen(ctx context.Context, network, address string) (l net.Listener, err error) {
	err = h.Do(func() error {
		l, err = new(net.ListenConfig).Listen(ctx, network, address)
		return err
	})
	return l, err
}

// DialContext connects from the host to an IP address and port.
func (h *Host) DialContext(ctx context.Context, network, address string) (conn net.Conn, err error) {
	if _, err := netip.ParseAddrPort(address); err != nil {
		return nil, fmt.Errorf("dial %q from the zone %s: want an IP address and a port: %w", address, h.zone, err)
	}
	err = h.Do(func() error {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}

// Dial is [Host.DialContext] for TCP, in the form that HerdFS's clients take.
func (h *Host) Dial(ctx context.Context, address string) (net.Conn, error) {
	return h.DialContext(ctx, "tcp", address)
}

func (h *Host) close() error { return errors.Join(h.device.Close(), h.space.Close()) }
