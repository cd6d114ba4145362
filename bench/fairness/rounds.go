package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"slices"
	"time"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/measure"
	"herdfs/bench/internal/systems"
)

const (
	// saturated is the share of its best rate at which a server counts as that.
	saturated = 0.9
	// The search for that load makes so many passes, of rounds so long.
	searchPasses = 3
	searchRound  = 300 * time.Millisecond
	// headStart lets a flood build up before the light user begins.
	headStart = 200 * time.Millisecond
	// builders are the clients that make the tree.
	builders = 64
)

// A benchmark has two namenodes, each with a store of its own.
type benchmark struct {
	*options
	nodes  systems.Namenodes // with fairness, and without
	admins []*load.Generator
	dirs   int // made for rounds so far
}

// A pressure is the heavy user's load, and the namenode that bears it.
type pressure struct {
	connections, depth int
	unfair             bool
}

func (p pressure) node() int {
	if p.unfair {
		return 1
	}
	return 0
}

// A round is what each user saw, and the processor time that the server used meanwhile.
type round struct {
	heavy, light load.Round
	cpu          time.Duration
}

// A result is the rounds of one flood.
type result struct {
	name       string
	saturating pressure
	floods     []pressure // with fairness; each has been run without it too
	rounds     []map[pressure]round
}

func (b *benchmark) start(ctx context.Context, newStore func(name string) (*systems.Store, error)) error {
	for _, fair := range []string{"true", "false"} {
		store, err := newStore("fair-" + fair)
		if err != nil {
			return err
		}
		node, err := b.launcher.StartHerdFS(ctx, "fair-"+fair, store, systems.Settings{
			"herdfs.namenode.fair.enabled":               fair,
			"hadoop.user.group.static.mapping.overrides": load.Owner + "=" + load.Owner + ";" + lightUser + "=" + lightUser,
		})
		if err != nil {
			return err
		}
		b.nodes = append(b.nodes, node)
		if err := b.populate(ctx, node.Addr); err != nil {
			return node.Explain(err)
		}
	}
	return nil
}

func (b *benchmark) populate(ctx context.Context, addr string) error {
	g, err := load.NewGenerator(ctx, nil, builders, load.Direct(addr))
	if err != nil {
		return err
	}
	b.admins = append(b.admins, g)
	if err := g.Superuser.Grant(tree); err != nil {
		return err
	}
	_, err = g.Share(ctx, dirs*files, func(c *load.Client, file int) error {
		_, err := c.Create(pathOf(file))
		return err
	})
	return err
}

// stop stops as much as was started.
func (b *benchmark) stop() {
	for _, g := range b.admins {
		g.Close()
	}
	b.nodes.Stop()
}

func (b *benchmark) measure(ctx context.Context) (results []result, err error) {
	for _, f := range b.floods {
		r := result{name: f.name, floods: []pressure{{connections: b.connections, depth: 1}}}
		if f.pipelined {
			r.floods = append(r.floods, pressure{connections: b.connections, depth: b.depth})
		}
		if r.saturating, err = b.findSaturation(ctx, f); err != nil {
			return nil, fmt.Errorf("%s: %w", f.name, err)
		}
		all := []pressure{r.saturating}
		for _, p := range r.floods {
			all = append(all, p, pressure{p.connections, p.depth, true})
		}
		r.rounds, err = measure.InTurn(slices.Compact(all), b.rounds, func(p pressure, number int) (round, error) {
			got, err := b.runRound(ctx, f, p)
			if err == nil {
				log.Printf("%s, round %d, %+v: %.0f ops/s, and the light user's p99 is %.2f ms", f.name, number, p, got.heavy.Rate(), got.light.P99())
			}
			return got, err
		})
		if err != nil {
			return nil, fmt.Errorf("%s: %w", f.name, err)
		}
		results = append(results, r)
	}
	return results, nil
}

// findSaturation tries each power of two for the number of connections.
func (b *benchmark) findSaturation(ctx context.Context, f flood) (pressure, error) {
	var loads []pressure
	for n := 1; n <= b.connections; n *= 2 {
		loads = append(loads, pressure{connections: n, depth: 1})
	}
	passes, err := measure.InTurn(loads, searchPasses, func(p pressure, _ int) (load.Round, error) {
		return b.press(ctx, f, p, load.Schedule{Length: searchRound}, func() {})
	})
	if err != nil {
		return pressure{}, err
	}
	rates := make([]float64, len(loads))
	for i, p := range loads {
		rates[i] = measure.Median(measure.Of(p, passes), load.Round.Rate)
	}
	log.Printf("%s: ops/s from 1, 2, 4... connections: %.0f", f.name, rates)
	return loads[knee(rates)], nil
}

// knee returns the index of the first rate that is near the best.
func knee(rates []float64) int {
	best := slices.Max(rates)
	return slices.IndexFunc(rates, func(rate float64) bool { return rate >= saturated*best })
}

// runRound keeps the pressure up until the light user's last call has been answered.
func (b *benchmark) runRound(ctx context.Context, f flood, p pressure) (r round, err error) {
	e := errand{Addr: b.nodes[p.node()].Addr, Flood: f.name, Rate: b.rate, Length: b.duration}
	if e.Dir, err = b.newDir(p); err != nil {
		return r, err
	}
	clock := b.nodes[p.node()].CPU()
	before, err := clock()
	if err != nil {
		return r, err
	}
	done, failed := make(chan struct{}), make(chan error, 1)
	var light load.Round
	r.heavy, err = b.press(ctx, f, p, load.Schedule{Until: done}, func() {
		time.AfterFunc(headStart, func() {
			defer close(done)
			var err error
			light, err = e.run(ctx)
			failed <- err
		})
	})
	if err != nil {
		return r, err
	}
	after, err := clock()
	err = errors.Join(err, <-failed)
	r.light, r.cpu = light, after-before
	return r, err
}

// press has the heavy user work to a schedule. It calls connected just before.
func (b *benchmark) press(ctx context.Context, f flood, p pressure, s load.Schedule, connected func()) (load.Round, error) {
	dir, err := b.newDir(p)
	if err != nil {
		return load.Round{}, err
	}
	g, err := load.NewGenerator(ctx, nil, p.connections*p.depth, load.Shared(b.nodes[p.node()].Addr, load.Owner, p.connections))
	if err != nil {
		return load.Round{}, err
	}
	defer g.Close()
	connected()
	return g.Load(ctx, func(c *load.Client) error { return f.heavy(c, dir) }, s)
}

// newDir makes a directory in which anyone may write.
func (b *benchmark) newDir(p pressure) (string, error) {
	b.dirs++
	dir, superuser := fmt.Sprint(load.Base, "/round", b.dirs), b.admins[p.node()].Superuser
	return dir, errors.Join(superuser.Mkdirs(dir), superuser.Chmod(dir, 0o777))
}
