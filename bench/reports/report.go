package main

import (
	"errors"
	"fmt"
	"runtime"
	"slices"

	"herdfs/bench/internal/measure"
	"herdfs/bench/internal/systems"
	"herdfs/bench/internal/table"
)

// The targets, none of which may be exceeded.
const (
	mostCleanBytes      = 25_000
	mostShareOfApache   = 1.0 / 20
	mostBytesPerReplica = 100
)

type results struct {
	costs           map[series][]sample
	rates           []rate
	bytesPerReplica float64
}

// A series is the reports of one kind to one system.
type series struct{ kind, system string }

func (r *results) add(kind, system string, cost sample) {
	if r.costs == nil {
		r.costs = map[series][]sample{}
	}
	r.costs[series{kind, system}] = append(r.costs[series{kind, system}], cost)
}

func seconds(s sample) float64 { return s.seconds }
func traffic(s sample) float64 { return s.bytes }
func rows(s sample) float64    { return s.rows }

func most(samples []sample, figure func(sample) float64) (most float64) {
	for _, s := range samples {
		most = max(most, figure(s))
	}
	return most
}

// report returns Markdown tables, and an error that lists the targets missed.
func report(opts *options, r results) (_ string, missed error) {
	costs := table.New("report %s", "system %s", "ms %.2f", "spread %.0f%%", "KB on the wire %.1f", "replica rows read %.0f")
	kinds := []string{clean}
	for _, n := range wrongBuckets {
		kinds = append(kinds, wrong(n))
	}
	for _, kind := range append(kinds, cleanStock, fullCheck) {
		for _, system := range opts.systems {
			if samples := r.costs[series{kind, system}]; samples != nil {
				costs.Add(kind, system, 1e3*measure.Median(samples, seconds), 100*measure.Spread(samples, seconds),
					measure.Median(samples, traffic)/1e3, measure.Median(samples, rows))
			}
		}
	}

	rates := table.New("system %s", "buckets %d", "namenodes %d", "reports/s %.0f", "spread %.0f%%")
	itself := func(f float64) float64 { return f }
	for _, rate := range r.rates {
		rates.Add(rate.system, rate.buckets, rate.namenodes, measure.Median(rate.rounds, itself), 100*measure.Spread(rate.rounds, itself))
	}

	targets := table.New("figure %s", "system %s", "measured %.5g", "at most %s")
	judge := func(figure, system string, measured, target float64) {
		targets.Add(figure, system, measured, table.Verdict(target, measured <= target))
		if measured > target {
			missed = errors.Join(missed, fmt.Errorf("%s: %s is %.5g, above %g", system, figure, measured, target))
		}
	}
	for _, system := range slices.DeleteFunc(slices.Clone(opts.systems), func(s string) bool { return s == systems.Apache }) {
		ours, apache := r.costs[series{clean, system}], r.costs[series{clean, systems.Apache}]
		if ours == nil {
			continue
		}
		judge("bytes of a clean report", system, most(ours, traffic), mostCleanBytes)
		judge("replica rows that it reads", system, most(ours, rows), 0)
		if apache != nil {
			judge("its share of Apache's time", system, measure.Median(ours, seconds)/measure.Median(apache, seconds), mostShareOfApache)
		}
	}
	if r.bytesPerReplica > 0 {
		judge("bytes of heap for a replica", "datanode", r.bytesPerReplica, mostBytesPerReplica)
	}
	return fmt.Sprintf("\nA storage of %d replicas, %d cores.\n\n%s\nClean reports from %d datanodes at once.\n\n%s\n%s",
		opts.replicas, runtime.NumCPU(), costs, opts.datanodes, rates, targets), missed
}
