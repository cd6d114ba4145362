package datanode

import (
	"context"
	"sync"
	"time"

	"herdfs/internal/config"
	"herdfs/internal/groups"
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

// lazyGroups reads the settings for groups at their first use, since a datanode can run without them.
func lazyGroups(opts Options) func(context.Context, string) []string {
	load := sync.OnceValues(func() (func(context.Context, string) []string, error) {
		conf, err := config.Load(opts.ConfDir, opts.Settings)
		if err != nil {
			return nil, err
		}
		r := conf.Reader()
		mapping := groups.Read(r)
		if r.Err() != nil {
			return nil, r.Err()
		}
		return groups.NewCache(mapping, time.Now, opts.Log, groups.Plain).Lookup, nil
	})
	return func(ctx context.Context, user string) []string {
		lookup, err := load()
		if err != nil {
			opts.Log.WithError(err).Warn("cannot find a user's groups")
			return nil
		}
		return lookup(ctx, user)
	}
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
