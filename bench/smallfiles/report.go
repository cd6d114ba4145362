package main

import (
	"errors"
	"fmt"
	"iter"
	"runtime"
	"strings"

	"herdfs/bench/internal/table"
)

// cell names a kind of round on a system.
type cell struct {
	system string
	series
	op operation
}

// results holds the rounds of each cell.
type results map[cell][]measurement

// targets are the least ratios of a cell's rate to Apache's.
var targets = map[cell]float64{
	{embedded, series{goClient, judgedKB}, write}:   10,
	{embedded, series{goClient, judgedKB}, read}:    4,
	{embedded, series{javaClient, judgedKB}, write}: 0.8,
	{embedded, series{javaClient, judgedKB}, read}:  1.3,
}

// coldJIT is the share of the machine beyond which compiling shows that Apache was not warm.
const coldJIT = 0.1

// summaries yields the cells that have rounds, in the order of the tables.
func (r results) summaries(opts *options) iter.Seq2[cell, summary] {
	return func(yield func(cell, summary) bool) {
		for _, s := range opts.seriesOn(apache) {
			for _, op := range []operation{write, read} {
				for _, system := range opts.systems {
					if c := (cell{system, s, op}); len(r[c]) > 0 && !yield(c, summarise(r[c])) {
						return
					}
				}
			}
		}
	}
}

// report returns Markdown tables, and an error that lists the targets missed.
func (r results) report(opts *options) (_ string, missed error) {
	if len(r) == 0 {
		return "", nil
	}
	figures := table.New("KB %d", "client %s", "op %s", "system %s", "files/s %.0f", "spread %.0f%%", "drain s %.1f",
		"client µs %.0f", "namenode µs %.0f", "datanodes µs %.0f", "JIT %.0f%%", "idle systems %.1f%%")
	ratios := table.New("KB %d", "client %s", "op %s", "system %s", "files/s %.2f", "server CPU %.2f", "target %s")
	cold := false
	for c, s := range r.summaries(opts) {
		cold = cold || c.system == apache && c.kb == judgedKB && s.compilers > coldJIT
		figures.Add(c.kb, c.client, c.op, c.system, s.rate, s.spread*100, s.drain, s.client*1e6, s.namenode*1e6, s.datanodes*1e6,
			s.compilers*100, s.others*100)
		rounds := r[cell{apache, c.series, c.op}]
		if c.system == apache || len(rounds) == 0 {
			continue
		}
		theirs := summarise(rounds)
		ratio, target, verdict := s.rate/theirs.rate, targets[c], ""
		if target > 0 {
			verdict = table.Verdict(target, ratio >= target)
		}
		if ratio < target {
			missed = errors.Join(missed, fmt.Errorf("the %s client %ss %.3f times as many files of %d KB on %s as on %s, not %g",
				c.client, c.op, ratio, c.kb, c.system, apache, target))
		}
		ratios.Add(c.kb, c.client, c.op, c.system, ratio, s.serverCPU()/theirs.serverCPU(), verdict)
	}

	var out strings.Builder
	fmt.Fprintf(&out, "\n%d threads, %d cores; medians of %d rounds, of %v for writes and %v for reads. CPU is for each file.\n\n%s",
		opts.threads, runtime.NumCPU(), opts.rounds, opts.duration, opts.duration/2, figures)
	if ratios.Len() > 0 {
		fmt.Fprintf(&out, "\nRatios to %s:\n\n%s", apache, ratios)
	}
	if cold {
		out.WriteString("\nApache's JVMs were still compiling, so the ratios flatter HerdFS. Raise -warmup.\n")
	}
	return out.String(), missed
}
