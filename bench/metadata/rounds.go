package main

import (
	"context"
	"fmt"
	"log"
	"time"
)

// measureTogether starts those of the systems that are wanted, and measures them.
//
// A shared machine's speed drifts by more than the differences that are sought.
// So each round of a workload runs on one system right after the other, while the
// rest stand idle, and the workloads take turns too.
func (b *benchmark) measureTogether(ctx context.Context, starters map[string]starter) error {
	var servers []*server
	defer func() {
		for _, s := range servers {
			s.close()
		}
	}()
	for _, system := range b.systems {
		if start := starters[system]; start != nil {
			s := &server{system: system}
			servers = append(servers, s)
			if err := start(ctx, s); err != nil {
				return err
			}
			if err := b.warm(ctx, s.clients, system); err != nil {
				return s.explain(fmt.Errorf("warm up: %w", err))
			}
		}
	}
	for round := range b.rounds {
		for _, w := range b.workloads {
			for _, s := range servers {
				if err := b.measureRound(ctx, s, w, round); err != nil {
					return s.explain(fmt.Errorf("%s: %w", w.name, err))
				}
			}
		}
	}
	return nil
}

func (b *benchmark) measureRound(ctx context.Context, s *server, w workload, round int) error {
	m, err := s.clients.measure(ctx, w, b.duration, processes(append([]int{s.PID()}, s.databases...)))
	if err != nil {
		return err
	}
	log.Printf("%s: round %d: %-12s %7.0f ops/s", s.system, round+1, w.name, m.throughput)
	key := cell{s.system, w.name}
	b.results[key] = append(b.results[key], m)
	return nil
}

// populate connects the clients of a server that has started, and builds its tree.
func (b *benchmark) populate(ctx context.Context, s *server) (err error) {
	log.Printf("%s: process %d on %s", s.system, s.PID(), s.Addr)
	start, t := time.Now(), newTree(b.files)
	if s.clients, err = newGenerator(ctx, s.Addr, t, b.clients); err == nil {
		err = s.clients.populate(ctx)
	}
	if err != nil {
		return s.explain(fmt.Errorf("build the tree: %w", err))
	}
	log.Printf("%s: built %d files in %d directories in %.0f s", s.system, len(t.files), len(t.dirs), time.Since(start).Seconds())
	return nil
}

// close stops as much of a server as was started.
func (s *server) close() {
	if s.clients != nil {
		s.clients.close()
	}
	if s.Daemon != nil {
		s.Stop()
	}
}

func (b *benchmark) warm(ctx context.Context, g *generator, system string) error {
	passes := 1
	if system == apache {
		passes = apacheWarmups
	}
	for range passes {
		for _, w := range b.workloads {
			if err := g.prepare(ctx, w, b.warmup); err != nil {
				return err
			}
			if _, err := g.load(ctx, w, b.warmup); err != nil {
				return err
			}
		}
	}
	return nil
}
