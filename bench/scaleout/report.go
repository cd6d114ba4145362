package main

import (
	"errors"
	"fmt"
	"runtime"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/measure"
	"herdfs/bench/internal/table"
)

// The targets.
const (
	// maxRowsRatio is for rows read and for rows written, against those of one namenode.
	maxRowsRatio = 1.25
	// maxExtraWaits is for each operation. One namenode never waits for itself, so there is no ratio.
	maxExtraWaits = 0.02
	// maxShare is that of the commits which may write one row.
	maxShare = 0.1
)

func rate(r round) float64 { return r.rate }

func each(f figure) func(round) float64 { return func(r round) float64 { return r.each[f] } }

// report returns Markdown tables, and an error that lists the targets missed.
func (r results) report(opts *options, engine string) (_ string, missed error) {
	costs := table.New("mix %s", "namenodes %d", "ops/s %.0f", "spread %.0f%%", "ops/commit %.0f", "statements %.2f",
		"rows read %.2f", "spread %.0f%%", "rows written %.2f", "lock waits %.4f", "namenode µs %.0f", "database µs %.0f")
	busiest := table.New("mix %s", "most-written row %s", "writes %d", "commits %d", "operations %d")
	verdicts := table.New("mix %s", "figure %s", "worst %.3f", "at most %s")
	for _, mix := range load.Mixes {
		median := func(namenodes int, f figure) float64 {
			return measure.Median(r.rounds[cell{mix.Name, namenodes}], each(f))
		}
		var read, written, waits float64
		for _, n := range opts.sizes() {
			rounds := r.rounds[cell{mix.Name, n}]
			costs.Add(mix.Name, n, measure.Median(rounds, rate), 100*measure.Spread(rounds, rate), 1/median(n, commits), median(n, statements),
				median(n, rowsRead), 100*measure.Spread(rounds, each(rowsRead)), median(n, rowsWritten), median(n, lockWaits),
				median(n, namenodeCPU), median(n, databaseCPU))
			read = max(read, median(n, rowsRead)/median(1, rowsRead))
			written = max(written, median(n, rowsWritten)/median(1, rowsWritten))
			waits = max(waits, median(n, lockWaits)-median(1, lockWaits))
		}
		row := r.busiest[mix.Name]
		busiest.Add(mix.Name, row.name, row.writes, row.commits, row.operations)

		// A count of nothing makes a ratio that is not a number, which meets no target.
		judge := func(name string, value, most float64) {
			met := value <= most
			if verdicts.Add(mix.Name, name, value, table.Verdict(most, met)); !met {
				missed = errors.Join(missed, fmt.Errorf("%s: %s is %.3f, and may be %g", mix.Name, name, value, most))
			}
		}
		judge("ratio of rows read", read, maxRowsRatio)
		judge("ratio of rows written", written, maxRowsRatio)
		judge("rise in lock waits", waits, maxExtraWaits)
		judge("share of commits that write one row", row.share(), maxShare)
	}
	return fmt.Sprintf("\n%s, %d files, %d clients for each namenode, %d cores; for each operation, medians of %d rounds of %v.\n\n%s\n"+
		"Lock timeouts and deadlocks in the whole run: %d.\n\n%s\n%s",
		engine, opts.files, opts.clients, runtime.NumCPU(), opts.rounds, opts.duration, costs, r.conflicts, busiest, verdicts), missed
}
