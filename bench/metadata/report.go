package main

import (
	"errors"
	"fmt"
	"runtime"
	"strings"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/table"
)

// cell names a workload on a system, in a part.
type cell struct{ part, system, workload string }

type results struct {
	rounds map[cell][]measurement
	// engine is that of the MySQL server.
	engine string
}

// report returns Markdown tables, and an error that lists the targets missed.
func (r results) report(opts *options) (_ string, missed error) {
	var out strings.Builder
	for _, p := range parts {
		figures := table.New("workload %s", "system %s", "ops/s %.0f", "spread %.0f%%", "p50 ms %.3f", "p99 ms %.2f",
			"server µs/op %.1f", "generator µs/op %.1f", "drain s %.1f", "JIT %.0f%%")
		workloads := opts.workloadsOf(p.name)
		for _, w := range workloads {
			for _, system := range opts.systems {
				if rounds := r.rounds[cell{p.name, system, w.Name}]; len(rounds) > 0 {
					s := summarise(rounds)
					figures.Add(w.Name, system, s.throughput, s.spread*100, s.p50*1e3, s.p99*1e3, s.serverCPU*1e6, s.generatorCPU*1e6, s.drain, s.compiling*100)
				}
			}
		}
		if figures.Len() == 0 {
			continue
		}
		fmt.Fprintf(&out, "\n%s: %d connections, %d files, %d cores; medians of %d rounds.\n\n%s",
			strings.Replace(p.title, "MySQL", r.engine, 1), opts.clientsOf(p.name), opts.files, runtime.NumCPU(), opts.rounds, figures)
		for _, c := range p.comparisons {
			missed = errors.Join(missed, r.compare(&out, p.name, c, workloads))
		}
	}
	return out.String(), missed
}

// compare writes the ratios of the workloads that ran on both systems.
func (r results) compare(out *strings.Builder, part string, c comparison, workloads []load.Workload) error {
	ratios := table.New("workload %s", "ops/s %s", "p50 %s", "p99 %s", "server CPU %s")
	var missed []string
	for _, w := range workloads {
		ours, theirs := r.rounds[cell{part, c.system, w.Name}], r.rounds[cell{part, c.baseline, w.Name}]
		if len(ours) == 0 || len(theirs) == 0 {
			continue
		}
		judge := func(figure string, ratio, target float64, met bool) string {
			if target == 0 {
				return fmt.Sprintf("%.2f", ratio)
			}
			if !met {
				missed = append(missed, fmt.Sprintf("%s %s (%.3f for %g)", w.Name, figure, ratio, target))
			}
			return fmt.Sprintf("%.2f, %s", ratio, table.Verdict(target, met))
		}
		atMost := func(figure string, ratio, target float64) string {
			return judge(figure, ratio, target, ratio <= target)
		}
		got, t := summarise(paired(ours, theirs)), c.targets(w, r.engine)
		ratios.Add(w.Name, judge("ops/s", got.throughput, t.throughput, got.throughput >= t.throughput),
			atMost("p50", got.p50, t.p50), atMost("p99", got.p99, t.p99), atMost("CPU", got.serverCPU, t.serverCPU))
	}
	if ratios.Len() > 0 {
		fmt.Fprintf(out, "\nRatios of %s to %s:\n\n%s", c.system, c.baseline, ratios)
	}
	if len(missed) > 0 {
		return fmt.Errorf("%s: %s to %s misses %s", part, c.system, c.baseline, strings.Join(missed, ", "))
	}
	return nil
}
