package main

import (
	"errors"
	"fmt"
	"runtime"
	"strings"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/table"
)

// cell names a workload on a system.
type cell struct{ system, workload string }

// results holds the rounds of each cell.
type results map[cell][]measurement

// comparison is a ratio to print. Throughput must reach target on every row.
type comparison struct {
	system, baseline string
	target           float64 // 0 for none
}

var comparisons = []comparison{
	{embedded, apache, 1},
	{mysql, unbatched, 4},
	{mysql, apache, 0},
}

// report returns Markdown tables, and an error that lists the targets missed.
func (r results) report(opts *options) (string, error) {
	if len(r) == 0 {
		return "", nil
	}
	var out strings.Builder
	fmt.Fprintf(&out, "\n%d clients, %d files, %d cores; medians of %d rounds of %v.\n\n",
		opts.clients, opts.files, runtime.NumCPU(), opts.rounds, opts.duration)
	figures := table.New("workload %s", "system %s", "ops/s %.0f", "spread %.0f%%", "p50 ms %.2f", "p99 ms %.2f",
		"server µs/op %.1f", "generator µs/op %.1f", "drain s %.1f")
	for _, w := range opts.workloads {
		for _, system := range opts.systems {
			if rounds := r[cell{system, w.Name}]; len(rounds) > 0 {
				s := summarise(rounds)
				figures.Add(w.Name, system, s.throughput, s.spread*100, s.p50*1e3, s.p99*1e3, s.serverCPU*1e6, s.generatorCPU*1e6, s.drain)
			}
		}
	}
	out.WriteString(figures.String())
	var missed error
	for _, c := range comparisons {
		missed = errors.Join(missed, r.compare(&out, c, opts.workloads))
	}
	return out.String(), missed
}

// compare writes the ratios of the workloads that ran on both systems.
func (r results) compare(out *strings.Builder, c comparison, workloads []load.Workload) error {
	ratios := table.New("workload %s", "ops/s %.2f", "p50 %.2f", "p99 %.2f", "server CPU %.2f", "target %s")
	var missed []string
	for _, w := range workloads {
		ours, theirs := r[cell{c.system, w.Name}], r[cell{c.baseline, w.Name}]
		if len(ours) == 0 || len(theirs) == 0 {
			continue
		}
		a, b := summarise(ours), summarise(theirs)
		ratio, verdict := a.throughput/b.throughput, "none"
		if c.target > 0 {
			verdict = table.Verdict(c.target, ratio >= c.target)
		}
		if ratio < c.target {
			missed = append(missed, fmt.Sprintf("%s (%.3f)", w.Name, ratio))
		}
		ratios.Add(w.Name, ratio, a.p50/b.p50, a.p99/b.p99, a.serverCPU/b.serverCPU, verdict)
	}
	if ratios.Len() > 0 {
		fmt.Fprintf(out, "\nRatios of %s to %s:\n\n%s", c.system, c.baseline, ratios)
	}
	if len(missed) > 0 {
		return fmt.Errorf("%s is under %g times %s on %s", c.system, c.target, c.baseline, strings.Join(missed, ", "))
	}
	return nil
}
