package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"runtime"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/measure"
	"herdfs/bench/internal/systems"
)

const (
	// A JVM is warm once compiling takes under warmShare of the machine.
	warmShare  = 0.05
	maxWarmups = 30
)

// measurePart warms the servers and the driver, and measures the part if it is wanted.
//
// A shared machine's speed drifts by more than the differences that are sought.
// So each round of a workload runs on one system right after the other, while the
// rest stand idle, and the workloads take turns too.
func (b *benchmark) measurePart(ctx context.Context, name string, servers []*server, d driver) error {
	workloads := b.workloadsOf(name)
	for _, s := range servers {
		if err := b.warm(ctx, s, d, workloads); err != nil {
			return s.Explain(fmt.Errorf("warm up: %w", err))
		}
	}
	for round := range b.rounds {
		for _, w := range workloads {
			for i := range servers {
				s := servers[(round+i)%len(servers)]
				m, err := b.measureRound(ctx, s, d, w)
				if err != nil {
					return s.Explain(fmt.Errorf("%s: %w", w.Name, err))
				}
				log.Printf("%s: %s: round %d: %-14s %7.0f ops/s", name, s.system, round+1, w.Name, m.throughput)
				key := cell{name, s.system, w.Name}
				b.results.rounds[key] = append(b.results.rounds[key], m)
			}
		}
	}
	return nil
}

// measureRound runs a round of w on a quiet server, and times it until the server
// is quiet again.
func (b *benchmark) measureRound(ctx context.Context, s *server, d driver, w load.Workload) (measurement, error) {
	run, err := d.ready(ctx, s, w, b.duration)
	if err != nil {
		return measurement{}, err
	}
	generator, compilers := measure.Processes(d.pid), measure.Compilers(s.PID(), d.pid)
	_, serverBefore, err1 := measure.AwaitQuiet(s.CPU())
	compiledBefore, err2 := compilers()
	generatorBefore, err3 := generator()
	done, err4 := run()
	generatorAfter, err5 := generator()
	compiledAfter, err6 := compilers()
	drain, serverAfter, err7 := measure.AwaitQuiet(s.CPU())
	if err := errors.Join(err1, err2, err3, err4, err5, err6, err7); err != nil {
		return measurement{}, err
	}
	ops := float64(len(done.Latencies))
	return measurement{
		throughput:   ops / (done.Elapsed + drain).Seconds(),
		p50:          done.Percentile(50).Seconds(),
		p99:          done.Percentile(99).Seconds(),
		serverCPU:    (serverAfter - serverBefore).Seconds() / ops,
		generatorCPU: (generatorAfter - generatorBefore).Seconds() / ops,
		drain:        drain.Seconds(),
		compiling:    (compiledAfter - compiledBefore).Seconds() / done.Elapsed.Seconds() / float64(runtime.NumCPU()),
	}, nil
}

// warm passes over the workloads until the JVMs, if there are any, have done compiling.
func (b *benchmark) warm(ctx context.Context, s *server, d driver, workloads []load.Workload) error {
	least := 1
	if s.system == apache && !s.warmed {
		least = systems.ApacheWarmups
	}
	s.warmed = true
	compilers := measure.Compilers(s.PID(), d.pid)
	for pass := 1; b.warmup > 0 && pass <= maxWarmups; pass++ {
		before, err := compilers()
		if err != nil {
			return err
		}
		var seconds float64
		for _, w := range workloads {
			run, err := d.ready(ctx, s, w, b.warmup)
			if err != nil {
				return err
			}
			round, err := run()
			if err != nil {
				return err
			}
			seconds += round.Elapsed.Seconds()
		}
		after, err := compilers()
		if err != nil || pass >= least && (after-before).Seconds() < warmShare*seconds*float64(runtime.NumCPU()) {
			return err
		}
	}
	return nil
}
