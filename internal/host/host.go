// Package host is the seam between a server and its machine's clock and
// network, so that tests can skew the one and cut the other.
//
// Timers and deadlines use package time directly: testing/synctest fakes those.
// Only wall-clock readings that are stored or sent go through [Host.Now].
package host

import (
	"context"
	"net"
	"time"
)

// Host is a machine as a server sees it. A nil field stands for the real thing
// once [Host.OrReal] has been applied.
type Host struct {
	// Now reads the wall clock.
	Now func() time.Time
	// Listen opens a TCP listener on a host:port address.
	Listen func(ctx context.Context, addr string) (net.Listener, error)
	// Dial opens a TCP connection to a host:port address.
	Dial func(ctx context.Context, addr string) (net.Conn, error)
}

// OrReal returns h with each nil field replaced by the real machine's.
func (h Host) OrReal() Host {
	if h.Now == nil {
		h.Now = time.Now
	}
	if h.Listen == nil {
		h.Listen = func(ctx context.Context, addr string) (net.Listener, error) {
			return new(net.ListenConfig).Listen(ctx, "tcp", addr)
		}
	}
	if h.Dial == nil {
		h.Dial = func(ctx context.Context, addr string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "tcp", addr)
		}
	}
	return h
}
