package main

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"

	"herdfs/bench/internal/measure"
	"herdfs/bench/internal/table"
)

// cell names a series on a system.
type cell struct {
	system string
	series
}

// results holds the rounds of each cell.
type results map[cell][]measurement

const (
	// rateTarget is the least ratio of HerdFS's rate to Apache's.
	rateTarget = 1.2
	// cpuTarget is the most CPU for each byte, to Apache's, which will do instead where the disk
	// is the limit of both systems.
	cpuTarget = 0.7
	// coldJIT is the share of the machine beyond which compiling shows that Apache was not warm.
	coldJIT = 0.05
)

// report returns Markdown tables, and an error that lists the targets missed.
func (r results) report(opts *options) (_ string, missed error) {
	if len(r) == 0 {
		return "", nil
	}
	figures := table.New("client %s", "workload %s", "system %s", "MiB/s %.1f", "calls/s %.0f", "spread %.0f%%",
		"servers ms/GiB %.0f", "client ms/GiB %.0f", "idle %.0f%%", "disk busy %.0f%%", "disk MiB/s %.0f", "JIT %.0f%%")
	ratios := table.New("client %s", "workload %s", "rate %.2f", "least %.2f", "most %.2f", "server CPU %.2f", "limit %s", "target %s")
	cold := false
	for _, s := range opts.allSeries() {
		for _, system := range opts.systems {
			if rounds := r[cell{system, s}]; len(rounds) > 0 {
				m := summarise(rounds)
				cold = cold || system == apache && m.compilers > coldJIT
				figures.Add(s.client, s.name, system, m.rate, m.rate*(1<<20)/float64(s.op.piece()), m.spread*100,
					m.servers, m.client, m.idle*100, m.diskBusy*100, m.diskRate, m.compilers*100)
			}
		}
		missed = errors.Join(missed, judge(ratios, s, r[cell{embedded, s}], r[cell{apache, s}]))
	}

	var out strings.Builder
	fmt.Fprintf(&out, "\n%d streams of %d MiB, %d callers, %d cores; medians of %d rounds.\n\n%s",
		opts.streams, opts.mib, opts.callers, runtime.NumCPU(), opts.rounds, figures)
	if ratios.Len() > 0 {
		fmt.Fprintf(&out, "\nRatios to %s:\n\n%s", apache, ratios)
	}
	if cold {
		out.WriteString("\nApache's JVMs were still compiling, so the ratios flatter HerdFS. Raise -warmup.\n")
	}
	return out.String(), missed
}

// judge adds a series to the ratios, and returns an error if it misses its target. Each ratio is
// of two rounds that ran one right after the other, which leaves out most of the machine's drift.
func judge(ratios *table.Table, s series, ours, theirs []measurement) error {
	var rates, cpus []float64
	for i := range min(len(ours), len(theirs)) {
		rates, cpus = append(rates, ours[i].rate/theirs[i].rate), append(cpus, ours[i].servers/theirs[i].servers)
	}
	if len(rates) == 0 {
		return nil
	}
	itself := func(ratio float64) float64 { return ratio }
	rate, cpu := measure.Median(rates, itself), measure.Median(cpus, itself)
	limit, met := "", rate >= rateTarget
	verdict := table.Verdict(rateTarget, met)
	if summarise(ours).diskBound() && summarise(theirs).diskBound() {
		if limit = "disk"; !met {
			met = cpu <= cpuTarget
			verdict = "CPU " + table.Verdict(cpuTarget, met)
		}
	}
	ratios.Add(s.client, s.name, rate, slices.Min(rates), slices.Max(rates), cpu, limit, verdict)
	if met {
		return nil
	}
	return fmt.Errorf("%s by the %s client has %.3f times the rate of %s, not %g, and takes %.3f times its CPU", s.name, s.client, rate, apache, rateTarget, cpu)
}
