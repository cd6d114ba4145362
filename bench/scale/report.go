package main

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"herdfs/bench/internal/measure"
	"herdfs/bench/internal/systems"
	"herdfs/bench/internal/table"
)

// The targets.
const (
	minGrowthRatio   = 0.8
	memoryMiBCap     = 1024
	minRestartRatio  = 20
	minListingRatio  = 1
	maxListingGrowth = 1.1
)

// results are those of the parts that have run.
type results struct {
	mixes         map[string]map[server][]mixRound // by access
	peakMiB       map[server]float64
	restarts      map[string]map[server][]restart // by the name of the stop
	listings      map[server][]cost
	listingMemory *quarters
}

// A judge collects tables, and verdicts on the targets.
type judge struct {
	text     strings.Builder
	verdicts *table.Table
	missed   []error
}

func (j *judge) show(title string, t *table.Table) {
	if t.Len() > 0 {
		fmt.Fprintf(&j.text, "\n%s\n\n%v", title, t)
	}
}

func (j *judge) rule(what string, figure, target float64, met bool) {
	j.verdicts.Add(what, figure, table.Verdict(target, met))
	if !met {
		j.missed = append(j.missed, fmt.Errorf("%s is %.2f, and misses its target of %g", what, figure, target))
	}
}

// report returns the tables, and an error for each target that is missed.
func (r *results) report(o *options) (string, error) {
	j := &judge{verdicts: table.New("Figure %s", "Value %.2f", "Target %s")}
	r.reportGrowth(o, j)
	r.reportRestarts(o, j)
	r.reportListing(o, j)
	j.show("Targets", j.verdicts)
	return j.text.String(), errors.Join(j.missed...)
}

func (r *results) reportGrowth(o *options, j *judge) {
	t := table.New("Access %s", "System %s", "Files %d", "ops/s %.0f", "Spread %.0f%%", "To small %.2f",
		"p99 ms %.2f", "Server µs/op %.1f", "Generator µs/op %.1f", "Peak MiB %.0f")
	perOp := func(cpu time.Duration, m mixRound) float64 { return float64(cpu.Microseconds()) / float64(m.ops) }
	for _, access := range accesses {
		for _, system := range o.systems {
			for _, files := range []int{o.small, o.large} {
				s := server{system, files}
				rounds := r.mixes[access][s]
				if rounds == nil {
					continue
				}
				ratio := medianRatio(rounds, r.mixes[access][server{system, o.small}], mixRound.rate)
				t.Add(access, system, files, measure.Median(rounds, mixRound.rate), 100*measure.Spread(rounds, mixRound.rate), ratio,
					measure.Median(rounds, func(m mixRound) float64 { return m.p99 }),
					measure.Median(rounds, func(m mixRound) float64 { return perOp(m.serverCPU, m) }),
					measure.Median(rounds, func(m mixRound) float64 { return perOp(m.generatorCPU, m) }), r.peakMiB[s])
				if access == skewed && s == (server{systems.Embedded, o.large}) {
					j.rule("throughput, large tree to small", ratio, minGrowthRatio, ratio >= minGrowthRatio)
					j.rule("peak MiB with the large tree", r.peakMiB[s], memoryMiBCap, r.peakMiB[s] < memoryMiBCap)
				}
			}
		}
	}
	j.show("The Spotify mix", t)
}

func (r *results) reportRestarts(o *options, j *judge) {
	t := table.New("After %s", "System %s", "Seconds %.2f", "Spread %.0f%%", "CPU seconds %.2f", "Peak MiB %.0f")
	seconds := func(r restart) float64 { return r.elapsed.Seconds() }
	for _, how := range stops {
		of := func(system string) []restart { return r.restarts[how.name][server{system, o.large}] }
		for _, system := range o.systems {
			if rounds := of(system); rounds != nil {
				t.Add(how.name, system, measure.Median(rounds, seconds), 100*measure.Spread(rounds, seconds),
					measure.Median(rounds, func(r restart) float64 { return r.cpu.Seconds() }),
					measure.Median(rounds, func(r restart) float64 { return r.peakMiB }))
			}
		}
		if ours, apache := of(systems.Embedded), of(systems.Apache); ours != nil && apache != nil {
			ratio := medianRatio(apache, ours, seconds)
			j.rule("restart after a "+how.name+", Apache's time to ours", ratio, minRestartRatio, ratio >= minRestartRatio)
		}
	}
	j.show(fmt.Sprintf("From launch to the first write, with %d files", o.large), t)
}

func (r *results) reportListing(o *options, j *judge) {
	t := table.New("System %s", "Seconds %.2f", "Spread %.0f%%", "Server CPU seconds %.2f", "Generator CPU seconds %.2f")
	seconds := func(c cost) float64 { return c.elapsed.Seconds() }
	of := func(system string) []cost { return r.listings[server{system, o.entries}] }
	for _, system := range o.systems {
		if rounds := of(system); rounds != nil {
			t.Add(system, measure.Median(rounds, seconds), 100*measure.Spread(rounds, seconds),
				measure.Median(rounds, func(c cost) float64 { return c.serverCPU.Seconds() }),
				measure.Median(rounds, func(c cost) float64 { return c.generatorCPU.Seconds() }))
		}
	}
	j.show(fmt.Sprintf("Listing %d entries", o.entries), t)
	if ours, apache := of(systems.Embedded), of(systems.Apache); ours != nil && apache != nil {
		ratio := medianRatio(apache, ours, seconds)
		j.rule("listing, Apache's time to ours", ratio, minListingRatio, ratio >= minListingRatio)
	}
	if peaks := r.listingMemory; peaks != nil {
		t := table.New("A quarter %.1f", "Half %.1f", "Three quarters %.1f", "All %.1f")
		t.Add(peaks[0], peaks[1], peaks[2], peaks[3])
		j.show("Peak MiB of a namenode with a cache of 1 MiB, as it lists them", t)
		growth := peaks[3] / peaks[1]
		j.rule("peak memory, whole listing to half", growth, maxListingGrowth, growth <= maxListingGrowth)
	}
}

// medianRatio compares a figure round by round, since the machine's speed drifts between rounds.
func medianRatio[R any](rounds, base []R, figure func(R) float64) float64 {
	ratios := make([]float64, len(rounds))
	for i := range rounds {
		ratios[i] = figure(rounds[i]) / figure(base[i])
	}
	return measure.Median(ratios, func(ratio float64) float64 { return ratio })
}
