package main

import (
	"errors"
	"fmt"
	"runtime"
	"strings"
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
	out.WriteString("| workload    | system       |   ops/s | spread |  p50 ms |  p99 ms | server µs/op | generator µs/op | drain s |\n")
	out.WriteString("|-------------|--------------|--------:|-------:|--------:|--------:|-------------:|----------------:|--------:|\n")
	for _, w := range opts.workloads {
		for _, system := range opts.systems {
			if rounds := r[cell{system, w.name}]; len(rounds) > 0 {
				s := summarise(rounds)
				fmt.Fprintf(&out, "| %-11s | %-12s | %7.0f | %5.0f%% | %7.2f | %7.2f | %12.1f | %15.1f | %7.1f |\n",
					w.name, system, s.throughput, s.spread*100, s.p50*1e3, s.p99*1e3, s.serverCPU*1e6, s.generatorCPU*1e6, s.drain)
			}
		}
	}
	var missed error
	for _, c := range comparisons {
		missed = errors.Join(missed, r.compare(&out, c, opts.workloads))
	}
	return out.String(), missed
}

// compare writes the ratios of the workloads that ran on both systems.
func (r results) compare(out *strings.Builder, c comparison, workloads []workload) error {
	var rows strings.Builder
	var missed []string
	for _, w := range workloads {
		ours, theirs := r[cell{c.system, w.name}], r[cell{c.baseline, w.name}]
		if len(ours) == 0 || len(theirs) == 0 {
			continue
		}
		a, b := summarise(ours), summarise(theirs)
		ratio, verdict := a.throughput/b.throughput, "none"
		switch {
		case ratio < c.target:
			verdict = fmt.Sprintf("%g: MISSED", c.target)
			missed = append(missed, fmt.Sprintf("%s (%.3f)", w.name, ratio))
		case c.target > 0:
			verdict = fmt.Sprintf("%g: met", c.target)
		}
		fmt.Fprintf(&rows, "| %-11s | %6.2f | %5.2f | %5.2f | %10.2f | %-9s |\n",
			w.name, ratio, a.p50/b.p50, a.p99/b.p99, a.serverCPU/b.serverCPU, verdict)
	}
	if rows.Len() > 0 {
		fmt.Fprintf(out, "\nRatios of %s to %s:\n\n", c.system, c.baseline)
		out.WriteString("| workload    |  ops/s |   p50 |   p99 | server CPU | target    |\n")
		out.WriteString("|-------------|-------:|------:|------:|-----------:|-----------|\n")
		out.WriteString(rows.String())
	}
	if len(missed) > 0 {
		return fmt.Errorf("%s is under %g times %s on %s", c.system, c.target, c.baseline, strings.Join(missed, ", "))
	}
	return nil
}
