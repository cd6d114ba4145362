package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/user"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
)

const (
	// stock is the number of its own files with which a client starts a round.
	stock = 16
	// hangTimeout ends a step that a server never finishes.
	hangTimeout = 30 * time.Minute
)

// generator is the clients of one server.
type generator struct {
	tree      *tree
	clients   []*client
	superuser *hadooprpc.Client
}

func newGenerator(ctx context.Context, addr string, t *tree, clients int) (*generator, error) {
	me, err := user.Current()
	if err != nil {
		return nil, err
	}
	if me.Username == owner {
		return nil, fmt.Errorf("run as a user other than %q, who must not be the superuser", owner)
	}
	dial := func(user string) (*hadooprpc.Client, error) {
		return hadooprpc.Dial(ctx, addr, hadooprpc.ClientOptions{User: user, Protocol: hdfspb.ClientProtocol})
	}
	g := &generator{tree: t}
	if g.superuser, err = dial(me.Username); err != nil {
		return nil, err
	}
	for i := range clients {
		rpc, err := dial(owner)
		if err != nil {
			g.close()
			return nil, err
		}
		g.clients = append(g.clients, &client{
			rpc: rpc, superuser: g.superuser, name: fmt.Sprint("client", i), tree: t, rng: rand.New(rand.NewPCG(2, uint64(i))),
		})
	}
	return g, nil
}

func (g *generator) close() {
	g.superuser.Close()
	for _, c := range g.clients {
		c.rpc.Close()
	}
}

// each runs work on all clients at once. The first error, or the end of ctx,
// closes the generator and so stops the rest.
func (g *generator) each(ctx context.Context, work func(*client) error) error {
	ctx, cancel := context.WithTimeout(ctx, hangTimeout)
	defer cancel()
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	defer context.AfterFunc(ctx, g.close)()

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

// populate builds the tree on an empty server.
func (g *generator) populate(ctx context.Context) error {
	grant := sync.OnceValue(func() error {
		if err := mkdirs(g.superuser, base); err != nil {
			return err
		}
		req := &hdfspb.SetOwnerRequest{Src: new(base), Username: new(owner), Groupname: new(owner)}
		return call(g.superuser, "setOwner", base, req, &hdfspb.SetOwnerResponse{})
	})
	var taken atomic.Int64
	return g.each(ctx, func(c *client) error {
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

func (g *generator) reset(ctx context.Context, files int) error {
	return g.each(ctx, func(c *client) error { return c.reset(files) })
}

// prepare undoes earlier rounds, so that each starts on a tree of one size, and
// makes the files that a round of w, d long, will delete.
func (g *generator) prepare(ctx context.Context, w workload, d time.Duration) error {
	if err := g.reset(ctx, stock); err != nil || !w.shrinks() {
		return err
	}
	// A file takes two calls to make and one to delete.
	_, err := g.load(ctx, single("create", opCreate), 2*d)
	return err
}

// load runs w in a closed loop for d, or until a client has no file left, so
// that all clients are at work throughout. It returns how long that took, and
// leaves the latencies with the clients.
func (g *generator) load(ctx context.Context, w workload, d time.Duration) (time.Duration, error) {
	var exhausted atomic.Bool
	start := time.Now()
	err := g.each(ctx, func(c *client) error {
		c.latencies = c.latencies[:0]
		for began := time.Since(start); began < d && !exhausted.Load(); {
			err := c.do(w.pick(c.rng))
			if errors.Is(err, errNoFiles) {
				exhausted.Store(true)
				break
			}
			if err != nil {
				return err
			}
			ended := time.Since(start)
			c.latencies = append(c.latencies, ended-began)
			began = ended
		}
		return nil
	})
	return time.Since(start), err
}

// measure runs a round of w on a quiet server, and times it until the server is
// quiet again.
func (g *generator) measure(ctx context.Context, w workload, d time.Duration, server cpuClock) (measurement, error) {
	if err := g.prepare(ctx, w, d); err != nil {
		return measurement{}, err
	}
	self := processes([]int{os.Getpid()})
	_, serverBefore, err1 := awaitQuiet(server)
	selfBefore, err2 := self()
	elapsed, err3 := g.load(ctx, w, d)
	selfAfter, err4 := self()
	drain, serverAfter, err5 := awaitQuiet(server)
	if err := errors.Join(err1, err2, err3, err4, err5); err != nil {
		return measurement{}, err
	}

	var latencies []time.Duration
	for _, c := range g.clients {
		latencies = append(latencies, c.latencies...)
	}
	if len(latencies) == 0 {
		return measurement{}, fmt.Errorf("no operation began within %v", d)
	}
	slices.Sort(latencies)
	ops := float64(len(latencies))
	return measurement{
		throughput:   ops / (elapsed + drain).Seconds(),
		p50:          percentile(latencies, 50).Seconds(),
		p99:          percentile(latencies, 99).Seconds(),
		serverCPU:    (serverAfter - serverBefore).Seconds() / ops,
		generatorCPU: (selfAfter - selfBefore).Seconds() / ops,
		drain:        drain.Seconds(),
	}, nil
}
