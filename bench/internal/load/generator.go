// Package load drives namenodes over Hadoop RPC, and checks every reply.
package load

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os/user"
	"slices"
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
	// Superuser is connected like the first client, as the user who started the namenodes.
	Superuser *Conn

	tree    *Tree
	clients []*Client
}

// NewGenerator connects so many clients. The tree is for a [Workload] to act on,
// and may be nil if none is run.
func NewGenerator(ctx context.Context, t *Tree, clients int, dial Dialer) (*Generator, error) {
	me, err := user.Current()
	if err != nil {
		return nil, err
	}
	if me.Username == Owner {
		return nil, fmt.Errorf("run as a user other than %q, who must not be the superuser", Owner)
	}
	g := &Generator{tree: t}
	if g.Superuser, err = dial.conn(ctx, 0, me.Username, "superuser"); err != nil {
		return nil, err
	}
	for i := range clients {
		conn, err := dial.conn(ctx, i, Owner, fmt.Sprint("client", i))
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

// Share has the clients do the jobs numbered from 0 up to count, each taking the next
// that is left. The round has the latency of each job.
func (g *Generator) Share(ctx context.Context, count int, do func(c *Client, job int) error) (Round, error) {
	round := Round{Latencies: make([]time.Duration, count)}
	var taken atomic.Int64
	start := time.Now()
	err := g.Each(ctx, func(c *Client) error {
		for {
			job := int(taken.Add(1)) - 1
			if job >= count {
				return nil
			}
			began := time.Now()
			if err := do(c, job); err != nil {
				return err
			}
			round.Latencies[job] = time.Since(began)
		}
	})
	round.Elapsed = time.Since(start)
	slices.Sort(round.Latencies)
	return round, err
}

// Populate builds the tree, of which the server must have nothing yet.
func (g *Generator) Populate(ctx context.Context) error {
	grant := sync.OnceValue(func() error { return g.Superuser.Grant(g.tree.root) })
	g.tree.ids = make([]uint64, dirSerial(g.tree.dirs))
	_, err := g.Share(ctx, g.tree.dirs, func(c *Client, dir int) error {
		if err := grant(); err != nil {
			return err
		}
		return c.build(dir)
	})
	return err
}

// Prepare undoes earlier rounds, so that each starts on a tree of one size, and
// makes the files that a round of w, d long, will delete.
func (g *Generator) Prepare(ctx context.Context, w Workload, d time.Duration) error {
	if err := g.Each(ctx, func(c *Client) error { return c.reset(stock, w.place) }); err != nil || !w.shrinks() {
		return err
	}
	// A file takes two calls to make and one to delete.
	_, err := g.Load(ctx, single("create", opCreate).Step, Schedule{Length: 2 * d})
	return err
}
