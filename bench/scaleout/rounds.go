package main

import (
	"context"
	"errors"
	"fmt"
	"log"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/measure"
	"herdfs/bench/internal/systems"
)

// builders is how many clients build the tree.
const builders = 256

// unswept puts off the sweeps of the retry cache, the first of which comes ten of these timeouts
// after a namenode starts. It would read the calls that built the tree, and charge them all to
// the few operations of whichever round it fell in.
var unswept = systems.Settings{"herdfs.namenode.heartbeat.timeout": "1h"}

// A round is one mix on one number of namenodes.
type round struct {
	rate float64
	// each is for one operation.
	each counts
}

type cell struct {
	mix       string
	namenodes int
}

type results struct {
	rounds map[cell][]round
	// conflicts counts the lock timeouts and deadlocks of the whole run.
	conflicts int
	// busiest has the most-written row of each mix.
	busiest map[string]busiestRow
}

// A cluster is a store with a tree, and its namenodes.
type cluster struct {
	*options
	db       *systems.MySQL
	store    *systems.Store
	counters *counters
	tree     *load.Tree
	nodes    systems.Namenodes
	results  results
}

func measureAll(ctx context.Context, opts *options, db *systems.MySQL) (_ results, err error) {
	c := &cluster{options: opts, db: db, tree: load.NewTree(load.Base, opts.files), results: results{rounds: map[cell][]round{}}}
	if c.store, err = db.NewStore(ctx, nil); err != nil {
		return results{}, err
	}
	if c.counters, err = openCounters(c.store.Location(), db.Engine() == "NDB"); err != nil {
		return results{}, err
	}
	err = c.measureSizes(ctx)
	err = errors.Join(c.nodes.Explain(err), c.counters.close())
	if c.nodes.Stop(); err == nil {
		c.results.busiest, err = c.findBusiestRows(ctx)
	}
	return c.results, err
}

func (c *cluster) measureSizes(ctx context.Context) error {
	if err := c.grow(ctx, 1); err != nil {
		return err
	}
	g, err := c.nodes[0].Populate(ctx, c.tree, builders)
	if err != nil {
		return err
	}
	g.Close()
	for _, size := range c.sizes() {
		if err := c.grow(ctx, size); err != nil {
			return err
		}
		if err := c.measureSize(ctx); err != nil {
			return fmt.Errorf("%d namenodes: %w", size, err)
		}
	}
	conflicts, err := c.nodes.Conflicts()
	c.results.conflicts = len(conflicts)
	return err
}

// grow starts namenodes until there are so many.
func (c *cluster) grow(ctx context.Context, size int) error {
	for len(c.nodes) < size {
		n, err := c.launcher.StartHerdFS(ctx, fmt.Sprint("namenode", len(c.nodes)+1), c.store, unswept)
		if err != nil {
			return err
		}
		c.nodes = append(c.nodes, n)
	}
	return c.nodes.AwaitEachOther(ctx)
}

// measureSize runs the mixes in turn on the namenodes that there are, and leaves the tree as it was.
func (c *cluster) measureSize(ctx context.Context) error {
	g, err := load.NewGenerator(ctx, c.tree, c.clients*len(c.nodes), load.Direct(c.nodes.Addrs()...))
	if err != nil {
		return err
	}
	defer g.Close()
	if err := g.VisitDirectories(ctx, len(c.nodes)); err != nil {
		return err
	}
	for number := range c.rounds {
		for _, mix := range load.Mixes {
			r, err := c.measureRound(ctx, g, mix)
			if err != nil {
				return fmt.Errorf("%s: %w", mix.Name, err)
			}
			log.Printf("%d namenodes: round %d: %-11s %6.0f ops/s", len(c.nodes), number+1, mix.Name, r.rate)
			key := cell{mix.Name, len(c.nodes)}
			c.results.rounds[key] = append(c.results.rounds[key], r)
		}
	}
	return g.Tidy(ctx)
}

func (c *cluster) measureRound(ctx context.Context, g *load.Generator, mix load.Workload) (round, error) {
	if err := g.Prepare(ctx, mix, c.duration); err != nil {
		return round{}, err
	}
	before, err1 := c.count(ctx)
	done, err2 := g.Load(ctx, mix.Step, load.Schedule{Length: c.duration})
	after, err3 := c.count(ctx)
	if err := errors.Join(err1, err2, err3); err != nil {
		return round{}, err
	}
	r := round{rate: done.Rate()}
	for f := range figures {
		r.each[f] = (after[f] - before[f]) / float64(len(done.Latencies))
	}
	return r, nil
}

// count returns every figure's total so far.
func (c *cluster) count(ctx context.Context) (counts, error) {
	total, err1 := c.counters.read(ctx)
	database, err2 := measure.Processes(c.db.PIDs()...)()
	servers, err3 := c.nodes.CPU()()
	total[databaseCPU], total[namenodeCPU] = float64(database.Microseconds()), float64((servers - database).Microseconds())
	return total, errors.Join(err1, err2, err3)
}
