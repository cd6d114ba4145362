package main

import (
	"errors"
	"fmt"
	"runtime"

	"herdfs/bench/internal/measure"
	"herdfs/bench/internal/systems"
	"herdfs/bench/internal/table"
)

// A result is the trials of one system.
type result struct {
	system string
	trials []trial
}

// A figure is a row of the table. HerdFS's ratio must not exceed target.
type figure struct {
	name   string
	of     func(trial) comparison
	target float64 // 0 for none
}

var figures = []figure{
	{"rename", func(t trial) comparison { return t.rename }, 10},
	{"delete", func(t trial) comparison { return t.delete }, 10},
	{"others' p99", func(t trial) comparison { return t.p99 }, 2},
	{"others' longest", func(t trial) comparison { return t.longest }, 0},
}

// median returns the median over the trials of some part of a figure.
func (r result) median(f figure, part func(comparison) float64) float64 {
	return measure.Median(r.trials, func(t trial) float64 { return part(f.of(t)) })
}

// judge returns the figure's cell in the column of targets, and an error for a miss.
func (r result) judge(f figure) (string, error) {
	switch ratio := r.median(f, comparison.ratio); {
	case f.target == 0 || r.system == systems.Apache:
		return "none", nil
	case ratio > f.target:
		return table.Verdict(f.target, false), fmt.Errorf("%s: the ratio for %s is %.2f, above %g", r.system, f.name, ratio, f.target)
	default:
		return table.Verdict(f.target, true), nil
	}
}

func (r result) missed() (missed error) {
	for _, f := range figures {
		_, err := r.judge(f)
		missed = errors.Join(missed, err)
	}
	return missed
}

// report returns Markdown tables, and an error that lists the targets missed.
func report(opts *options, results []result) (_ string, missed error) {
	if len(results) == 0 {
		return "", nil
	}
	ratios := table.New("figure %s", "system %s", "without the tree, ms %.2f", "with it, ms %.2f", "ratio %.2f", "target %s")
	for _, f := range figures {
		for _, r := range results {
			verdict, err := r.judge(f)
			missed = errors.Join(missed, err)
			ratios.Add(f.name, r.system,
				1e3*r.median(f, func(c comparison) float64 { return c.without }),
				1e3*r.median(f, func(c comparison) float64 { return c.with }),
				r.median(f, comparison.ratio), verdict)
		}
	}
	reclaiming := table.New("system %s", "trees %d", "reclaiming after the delete, s %.1f")
	for _, r := range results {
		reclaiming.Add(r.system, len(r.trials), measure.Median(r.trials, func(t trial) float64 { return t.reclaim }))
	}

	pace := "flat out"
	if opts.rate > 0 {
		pace = fmt.Sprintf("at %d ops/s", opts.rate)
	}
	return fmt.Sprintf("\nA tree of %d files, %d other clients %s, %d cores.\n\n%s\n%s",
		opts.files, opts.clients, pace, runtime.NumCPU(), ratios, reclaiming), missed
}
