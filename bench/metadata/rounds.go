package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/measure"
	"herdfs/bench/internal/systems"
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
				return s.Explain(fmt.Errorf("warm up: %w", err))
			}
		}
	}
	for round := range b.rounds {
		for _, w := range b.workloads {
			for _, s := range servers {
				if err := b.measureRound(ctx, s, w, round); err != nil {
					return s.Explain(fmt.Errorf("%s: %w", w.Name, err))
				}
			}
		}
	}
	return nil
}

// measureRound runs a round of w on a quiet server, and times it until the server
// is quiet again.
func (b *benchmark) measureRound(ctx context.Context, s *server, w load.Workload, round int) error {
	if err := s.clients.Prepare(ctx, w, b.duration); err != nil {
		return err
	}
	self := measure.Processes(os.Getpid())
	_, serverBefore, err1 := measure.AwaitQuiet(s.CPU())
	selfBefore, err2 := self()
	done, err3 := s.clients.Load(ctx, w.Step, load.Schedule{Length: b.duration})
	selfAfter, err4 := self()
	drain, serverAfter, err5 := measure.AwaitQuiet(s.CPU())
	if err := errors.Join(err1, err2, err3, err4, err5); err != nil {
		return err
	}

	ops := float64(len(done.Latencies))
	m := measurement{
		throughput:   ops / (done.Elapsed + drain).Seconds(),
		p50:          done.Percentile(50).Seconds(),
		p99:          done.Percentile(99).Seconds(),
		serverCPU:    (serverAfter - serverBefore).Seconds() / ops,
		generatorCPU: (selfAfter - selfBefore).Seconds() / ops,
		drain:        drain.Seconds(),
	}
	log.Printf("%s: round %d: %-12s %7.0f ops/s", s.system, round+1, w.Name, m.throughput)
	key := cell{s.system, w.Name}
	b.results[key] = append(b.results[key], m)
	return nil
}

// close stops as much of a server as was started.
func (s *server) close() {
	if s.clients != nil {
		s.clients.Close()
	}
	if s.Namenode != nil {
		s.Stop()
	}
}

func (b *benchmark) warm(ctx context.Context, g *load.Generator, system string) error {
	if b.warmup <= 0 {
		return nil
	}
	passes := 1
	if system == apache {
		passes = systems.ApacheWarmups
	}
	for range passes {
		for _, w := range b.workloads {
			if err := g.Prepare(ctx, w, b.warmup); err != nil {
				return err
			}
			if _, err := g.Load(ctx, w.Step, load.Schedule{Length: b.warmup}); err != nil {
				return err
			}
		}
	}
	return nil
}
