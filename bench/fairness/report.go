package main

import (
	"errors"
	"fmt"
	"runtime"

	"herdfs/bench/internal/measure"
	"herdfs/bench/internal/table"
)

// target is the most times that a flood may raise the light user's p99 over saturation.
const target = 3

func lightP50(r round) float64  { return r.light.P50() }
func lightP99(r round) float64  { return r.light.P99() }
func heavyRate(r round) float64 { return r.heavy.Rate() }

func busyCores(r round) float64 { return r.cpu.Seconds() / r.heavy.Elapsed.Seconds() }

// report returns Markdown tables, and an error that lists the targets missed.
func report(opts *options, engine string, results []result) (_ string, missed error) {
	figures := table.New("flood %s", "connections %d", "calls on each %d", "fairness %s", "flood's ops/s %.0f",
		"server's cores %.2f", "light p50 ms %.2f", "light p99 ms %.2f", "spread %.0f%%")
	verdicts := table.New("flood %s", "calls on each %d", "p99 to that at saturation %.2f", "target %s", "without fairness %.1f", "flood's rate to that without %.2f")
	for _, r := range results {
		add := func(p pressure, fairness string) (p99, rate float64) {
			rounds := measure.Of(p, r.rounds)
			p99, rate = measure.Median(rounds, lightP99), measure.Median(rounds, heavyRate)
			figures.Add(r.name, p.connections, p.depth, fairness, rate, measure.Median(rounds, busyCores),
				measure.Median(rounds, lightP50), p99, 100*measure.Spread(rounds, lightP99))
			return p99, rate
		}
		base, _ := add(r.saturating, "on")
		for _, p := range r.floods {
			p99, rate := add(p, "on")
			unfairP99, unfairRate := add(pressure{p.connections, p.depth, true}, "off")
			ratio := p99 / base
			verdicts.Add(r.name, p.depth, ratio, table.Verdict(target, ratio <= target), unfairP99/base, rate/unfairRate)
			if ratio > target {
				missed = errors.Join(missed, fmt.Errorf("a flood of %s, %d deep, raises the light user's p99 %.2f times, not at most %d", r.name, p.depth, ratio, target))
			}
		}
	}
	cores := "shared with the clients"
	if opts.apart {
		cores = "divided between it and the clients"
	}
	return fmt.Sprintf("\nA namenode on %s, %d cores %s; the light user makes %d operations a second; medians of %d rounds of %v.\n"+
		"The first row of each flood is the load that just saturates the namenode.\n\n%s\n%s",
		engine, runtime.NumCPU(), cores, opts.rate, opts.rounds, opts.duration, figures, verdicts), missed
}
