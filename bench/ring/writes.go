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
	"herdfs/bench/internal/table"
	"herdfs/internal/failover"
)

// writesTarget is the least that the ring's rate must be, as a multiple of random routing's.
const writesTarget = 1.5

var routings = []failover.Routing{failover.Ring, failover.Random}

// A burst is a round of writes by one routing.
type burst struct {
	load.Round
	// cpu is what the namenodes and the database used meanwhile.
	cpu time.Duration
	// conflicts counts their lock timeouts and deadlocks.
	conflicts int
}

type writes []map[failover.Routing]burst

// measureWrites runs the routings in turn on the same namenodes. Round 0 warms up.
func (b *benchmark) measureWrites(ctx context.Context) (reporter, error) {
	nodes, err := b.launcher.StartNamenodes(ctx, "written", b.namenodes, b.store, nil)
	if err != nil {
		return nil, err
	}
	defer nodes.Stop()
	clients := map[failover.Routing]*load.Generator{}
	for _, routing := range routings {
		if clients[routing], err = load.NewGenerator(ctx, nil, b.clients, load.Routed("", routing, nodes.Addrs()...)); err != nil {
			return nil, nodes.Explain(err)
		}
		defer clients[routing].Close()
	}
	if err := clients[failover.Ring].Superuser.Grant(load.Base); err != nil {
		return nil, nodes.Explain(err)
	}
	rounds, err := measure.InTurn(routings, 1+b.rounds, func(routing failover.Routing, number int) (burst, error) {
		result, err := b.write(ctx, nodes, clients[routing], fmt.Sprintf("%s/%s%d", load.Base, routing, number))
		if err == nil {
			log.Printf("round %d: %.0f files/s by %s routing", number, result.Rate(), routing)
		}
		return result, err
	})
	if err != nil {
		return nil, nodes.Explain(err)
	}
	return writes(rounds[1:]), nil
}

// write fills new directories below parent, so each round has a new draw of owners.
func (b *benchmark) write(ctx context.Context, nodes systems.Namenodes, clients *load.Generator, parent string) (burst, error) {
	conflictsBefore, err1 := nodes.Conflicts()
	cpuBefore, err2 := nodes.CPU()()
	round, err3 := clients.CreateShared(ctx, parent, b.dirs, b.duration)
	cpuAfter, err4 := nodes.CPU()()
	conflictsAfter, err5 := nodes.Conflicts()
	return burst{round, cpuAfter - cpuBefore, len(conflictsAfter) - len(conflictsBefore)}, errors.Join(err1, err2, err3, err4, err5)
}

func (w writes) report(opts *options) (_ string, missed error) {
	figures := table.New("routing %s", "files/s %.0f", "spread %.0f%%", "p50 ms %.1f", "p99 ms %.1f", "server µs/file %.0f", "server cores %.2f", "lock timeouts %d")
	for _, routing := range routings {
		bursts, conflicts := measure.Of(routing, w), 0
		for _, b := range bursts {
			conflicts += b.conflicts
		}
		figures.Add(routing, measure.Median(bursts, burst.Rate), 100*measure.Spread(bursts, burst.Rate),
			measure.Median(bursts, burst.P50), measure.Median(bursts, burst.P99),
			measure.Median(bursts, func(b burst) float64 { return float64(b.cpu.Microseconds()) / float64(len(b.Latencies)) }),
			measure.Median(bursts, func(b burst) float64 { return b.cpu.Seconds() / b.Elapsed.Seconds() }), conflicts)
	}

	ratios := make([]float64, len(w))
	for i, pair := range w {
		ratios[i] = pair[failover.Ring].Rate() / pair[failover.Random].Rate()
	}
	ratio := measure.Median(ratios, func(r float64) float64 { return r })
	verdict := table.New("figure %s", "median %.2f", "least %.2f", "most %.2f", "target %s")
	verdict.Add("ring's rate to random's", ratio, slices.Min(ratios), slices.Max(ratios), table.Verdict(writesTarget, ratio >= writesTarget))
	if ratio < writesTarget {
		missed = fmt.Errorf("ring routing gives %.3f times the writes of random routing, not %g", ratio, writesTarget)
	}
	return fmt.Sprintf("%d clients create files in %d shared directories, on %d namenodes; medians of %d rounds of %v.\n\n%s\n%s",
		opts.clients, opts.dirs, opts.namenodes, len(w), opts.duration, figures, verdict), missed
}
