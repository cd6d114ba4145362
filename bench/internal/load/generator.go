// Package load drives namenodes over Hadoop RPC, and checks every reply.
package load

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os/user"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// stock is the number of its own files with which a client starts a round.
	stock = 16
	// hangTimeout ends a step that a server never finishes.
	hangTimeout = 2 * time.Hour
)

// A Generator is the clients of one file system.
type Generator struct {
	// Superuser is connected to the first namenode, as the user who started it.
	Superuser *Conn

	tree    *Tree
	clients []*Client
}

// NewGenerator connects clients to the namenodes at addrs in turn. The tree is
// for a [Workload] to act on, and may be nil if none is run.
func NewGenerator(ctx context.Context, t *Tree, clients int, addrs ...string) (*Generator, error) {
	me, err := user.Current()
	if err != nil {
		return nil, err
	}
	if me.Username == Owner {
		return nil, fmt.Errorf("run as a user other than %q, who must not be the superuser", Owner)
	}
	g := &Generator{tree: t}
	if g.Superuser, err = dial(ctx, addrs[0], me.Username, "superuser"); err != nil {
		return nil, err
	}
	for i := range clients {
		conn, err := dial(ctx, addrs[i%len(addrs)], Owner, fmt.Sprint("client", i))
		if err != nil {
			g.Close()
			return nil, err
		}
		g.clients = append(g.clients, &Client{
			Conn: conn, Number: i, superuser: g.Superuser, tree: t, rng: rand.New(rand.NewPCG(2, uint64(i))),
		})
	}
	return g, nil
}

// Close ends the calls in flight. It may be called again.
func (g *Generator) Close() {
	g.Superuser.rpc.Close()
	for _, c := range g.clients {
		c.rpc.Close()
	}
}

// Each runs work on all clients at once. The first error, or the end of ctx,
// closes the generator and so stops the rest.
func (g *Generator) Each(ctx context.Context, work func(*Client) error) error {
	ctx, cancel := context.WithTimeout(ctx, hangTimeout)
	defer cancel()
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	defer context.AfterFunc(ctx, g.Close)()

	var clients sync.WaitGroup
	for _, c := range g.clients {
		clients.Go(func() {
			if err := work(c); err != nil {
				fail(err)
			}
		})
	}
	clients.Wait()
	return context.Cause(ctx)
}

// Populate builds the tree, of which the server must have nothing yet.
func (g *Generator) Populate(ctx context.Context) error {
	grant := sync.OnceValue(func() error { return g.Superuser.Grant(g.tree.root) })
	var taken atomic.Int64
	return g.Each(ctx, func(c *Client) error {
		err := grant()
		for err == nil {
			dir := int(taken.Add(1)) - 1
			if dir >= len(g.tree.dirs) {
				break
			}
			err = c.build(dir)
		}
		return err
	})
}

// Prepare undoes earlier rounds, so that each starts on a tree of one size, and
// makes the files that a round of w, d long, will delete.
func (g *Generator) Prepare(ctx context.Context, w Workload, d time.Duration) error {
	if err := g.Each(ctx, func(c *Client) error { return c.reset(stock) }); err != nil || !w.shrinks() {
		return err
	}
	// A file takes two calls to make and one to delete.
	_, err := g.Load(ctx, single("create", opCreate).Step, Schedule{Length: 2 * d})
	return err
}
