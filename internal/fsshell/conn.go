package fsshell

import (
	"context"
	"net"
	"time"

	"herdfs/internal/failover"
)

// dialer returns the client library's way to datanodes. The library has neither
// contexts nor timeouts of its own, so these connections close when ctx ends, and
// fail if the other side stalls.
func dialer(ctx context.Context) func(context.Context, string, string) (net.Conn, error) {
	return func(_ context.Context, network, addr string) (net.Conn, error) {
		conn, err := (&net.Dialer{Timeout: failover.DialTimeout}).DialContext(ctx, network, addr)
		if err != nil {
			return nil, err
		}
		return &verifiedConn{Conn: &watchedConn{conn, context.AfterFunc(ctx, func() { _ = conn.Close() })}}, nil
	}
}

type watchedConn struct {
	net.Conn
	unwatch func() bool
}

func (c *watchedConn) Read(p []byte) (int, error) {
	if err := c.SetReadDeadline(time.Now().Add(failover.StallTimeout)); err != nil {
		return 0, err
	}
	return c.Conn.Read(p)
}

func (c *watchedConn) Write(p []byte) (int, error) {
	if err := c.SetWriteDeadline(time.Now().Add(failover.StallTimeout)); err != nil {
		return 0, err
	}
	return c.Conn.Write(p)
}

func (c *watchedConn) Close() error {
	c.unwatch()
	return c.Conn.Close()
}
