package main

import (
	"errors"
	"fmt"
	"runtime"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/measure"
	"herdfs/bench/internal/table"
)

// target is the least share of the private rate that shared directories must reach.
const target = 0.5

// report returns Markdown tables, and an error that lists the targets missed.
func (r results) report(opts *options, engine string) (_ string, missed error) {
	figures := table.New("directories %s", "files/s %.0f", "spread %.0f%%", "p50 ms %.1f", "p99 ms %.1f")
	for _, l := range []layout{shared, private} {
		rounds := measure.Of(l, r.pairs)
		figures.Add(l, measure.Median(rounds, load.Round.Rate), 100*measure.Spread(rounds, load.Round.Rate),
			measure.Median(rounds, load.Round.P50), measure.Median(rounds, load.Round.P99))
	}

	ratio := measure.Median(r.pairs, func(p pair) float64 { return p[shared].Rate() / p[private].Rate() })
	verdicts := table.New("figure %s", "value %.3g", "target %s")
	verdicts.Add("shared rate to private", ratio, table.Verdict(target, ratio >= target))
	verdicts.Add("lock timeouts and deadlocks", float64(len(r.conflicts)), table.Verdict(0, len(r.conflicts) == 0))
	if ratio < target {
		missed = fmt.Errorf("shared directories reach %.3f of the private rate, not %g", ratio, target)
	}
	if len(r.conflicts) > 0 {
		missed = errors.Join(missed, fmt.Errorf("%d lock timeouts or deadlocks, such as: %s", len(r.conflicts), r.conflicts[0]))
	}
	return fmt.Sprintf("\n%d namenodes on %s, %d clients, %d shared directories, %d cores; medians of %d rounds of %v.\n\n%s\n%s",
		opts.namenodes, engine, opts.clients, opts.dirs, runtime.NumCPU(), opts.rounds, opts.duration, figures, verdicts), missed
}
