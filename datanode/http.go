package datanode

import (
	"context"
	"time"

	"herdfs/internal/web"
)

// httpDrainTime is how long requests have to finish once the node stops.
const httpDrainTime = time.Second

// listenHTTP returns a server whose ports are open, beside the node's others.
func listenHTTP(ctx context.Context, opts web.Options, transfer, ipc port) (*web.Server, error) {
	server, err := web.New(ctx, opts)
	if err != nil {
		return nil, err
	}
	if err := server.Listen(ctx, transfer.Addr(), ipc.Addr()); err != nil {
		server.Shutdown(ctx)
		return nil, err
	}
	return server, nil
}

// serveHTTP serves until ctx ends, and returns once no request is running.
func (n *Node) serveHTTP(ctx context.Context) error {
	n.web.Start()
	<-ctx.Done()
	drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), httpDrainTime)
	defer cancel()
	n.web.Shutdown(drain)
	return nil
}

// HTTPAddr returns the host:port on which HTTP is served, or "" if it is not.
func (n *Node) HTTPAddr() string {
	plain, _ := n.web.Addrs()
	return plain
}

// HTTPSAddr is [Node.HTTPAddr] for HTTPS.
func (n *Node) HTTPSAddr() string {
	_, secure := n.web.Addrs()
	return secure
}
