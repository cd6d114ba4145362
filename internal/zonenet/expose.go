package zonenet

import (
	"context"
	"io"
	"net"
	"net/netip"
	"sync"
)

// Expose makes a TCP server of this machine's seem to run on the host, by relaying to it
// from the address that it returns. The relay ends with ctx.
func (h *Host) Expose(ctx context.Context, server string) (netip.AddrPort, error) {
	l, err := h.Listen(ctx, "tcp", netip.AddrPortFrom(h.addr, 0).String())
	if err != nil {
		return netip.AddrPort{}, err
	}
	go Forward(ctx, l, server)
	return netip.ParseAddrPort(l.Addr().String())
}

// Forward relays each of l's connections to a server, until ctx ends. It closes l.
func Forward(ctx context.Context, l net.Listener, server string) {
	context.AfterFunc(ctx, func() { _ = l.Close() })
	var relays sync.WaitGroup
	defer relays.Wait()
	for {
		client, err := l.Accept()
		if err != nil {
			return
		}
		relays.Go(func() { relay(ctx, client, server) })
	}
}

// relay passes on every failure in the only way that TCP has, by hanging up.
func relay(ctx context.Context, client net.Conn, addr string) {
	server, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil {
		_ = client.Close()
		return
	}
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	var copying sync.WaitGroup
	for to, from := range map[net.Conn]net.Conn{server: client, client: server} {
		context.AfterFunc(ctx, func() { _ = to.Close() })
		copying.Go(func() {
			_, _ = io.Copy(to, from)
			hangUp()
		})
	}
	copying.Wait()
}
