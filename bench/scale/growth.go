package main

import (
	"context"
	"fmt"
	"log"
	"time"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/systems"
)

// The ways of picking files, in the order in which they are measured: uniform access
// empties the caches of the popular files.
const (
	skewed  = "zipf"
	uniform = "uniform"
)

var accesses = []string{skewed, uniform}

// The numbers of unmeasured rounds. The JVM needs many to compile its code.
const warmups, apacheWarmups = 3, 25

// A mixRound is a round of the Spotify mix.
type mixRound struct {
	cost
	ops int
	p99 float64 // in milliseconds
}

func (r mixRound) rate() float64 { return float64(r.ops) / (r.elapsed + r.drain).Seconds() }

// measureGrowth runs the mix on each subject in turn.
func (o *options) measureGrowth(ctx context.Context, all []*subject, r *results) error {
	r.mixes, r.peakMiB = map[string]map[server][]mixRound{}, map[server]float64{}
	for _, s := range all {
		if err := o.warm(ctx, s); err != nil {
			return s.explain(fmt.Errorf("warm up: %w", err))
		}
	}
	for _, access := range accesses {
		count := o.mixRounds
		if access == uniform { // which has no target to decide
			count = (count + 2) / 3
		}
		rounds, err := inTurn(all, count, func(s *subject, round int) (mixRound, error) {
			s.tree.Uniform = access == uniform
			result, err := o.runMix(ctx, s)
			if err == nil {
				log.Printf("%v, %s, round %d: %.0f ops/s", s, access, round+1, result.rate())
				r.peakMiB[s.server], err = s.peakMiB()
			}
			return result, err
		})
		if err != nil {
			return err
		}
		r.mixes[access] = rounds
	}
	return nil
}

// warm brings a subject to its steady state. For HerdFS the whole of the small tree is then in
// the caches, so the large one is held against its best.
func (o *options) warm(ctx context.Context, s *subject) error {
	passes := apacheWarmups
	if s.system == systems.Embedded {
		passes = warmups
		if err := s.visit(ctx, o.small); err != nil {
			return err
		}
	}
	for range passes {
		if _, err := o.runMix(ctx, s); err != nil {
			return err
		}
	}
	return nil
}

// visit looks up so many of the most popular files. It takes less time on a few busy connections.
func (s *subject) visit(ctx context.Context, files int) error {
	const clients, connections = 128, 4
	began := time.Now()
	g, err := load.NewGenerator(ctx, s.tree, clients, load.Shared(s.namenode.Addr, load.Owner, connections))
	if err != nil {
		return err
	}
	defer g.Close()
	if err := g.Visit(ctx, files); err != nil {
		return err
	}
	log.Printf("%v: looked up %d files in %.0f s", s, files, time.Since(began).Seconds())
	return nil
}

func (o *options) runMix(ctx context.Context, s *subject) (r mixRound, err error) {
	if err := s.clients.Prepare(ctx, load.Spotify, o.duration); err != nil {
		return r, err
	}
	var done load.Round
	r.cost, err = s.costOf(func() (err error) {
		done, err = s.clients.Load(ctx, load.Spotify.Step, load.Schedule{Length: o.duration})
		return err
	})
	if err != nil {
		return r, err
	}
	r.elapsed, r.ops, r.p99 = done.Elapsed, len(done.Latencies), done.P99()
	return r, nil
}
