package main

import (
	"slices"

	"herdfs/bench/internal/load"
)

// A part is one way of loading the systems, with the targets that hold under it.
type part struct {
	name, title string
	workloads   []load.Workload
	comparisons []comparison
}

// The names of the parts.
const (
	busy    = "busy"
	alone   = "alone"
	java    = "java"
	onMySQL = "mysql"
)

// A comparison is the ratios of a system's figures to a baseline's.
type comparison struct {
	system, baseline string
	targets          func(w load.Workload, engine string) targets
}

// targets bound ratios: that of throughput from below, and the others from above. 0 is none.
type targets struct{ throughput, p50, p99, serverCPU float64 }

func always(t targets) func(load.Workload, string) targets {
	return func(load.Workload, string) targets { return t }
}

var parts = []part{
	{busy, "Bare calls, flat out", load.Workloads, []comparison{{embedded, apache, busyTargets}}},
	{alone, "One call at a time", load.Singles, []comparison{{embedded, apache, always(targets{p50: 1})}}},
	{java, "Hadoop's client, flat out", slices.Concat(load.Placed, load.Mixes), []comparison{{embedded, apache, always(targets{throughput: 1})}}},
	{onMySQL, "On MySQL, flat out", []load.Workload{load.Spotify}, []comparison{
		{mysql, apache, ofSpotify(map[string]float64{"InnoDB": 0.7, "NDB": 0.4})},
		{mysql, unbatched, ofSpotify(map[string]float64{"InnoDB": 5, "NDB": 5})},
	}},
}

func busyTargets(w load.Workload, _ string) targets {
	switch {
	case slices.Contains(load.Mixes, w):
		return targets{throughput: 1.5, p99: 1, serverCPU: 0.5}
	case slices.Contains(load.Placed, w):
		return targets{throughput: 2}
	default:
		return targets{throughput: 1}
	}
}

func ofSpotify(throughputs map[string]float64) func(load.Workload, string) targets {
	return func(w load.Workload, engine string) targets {
		if w != load.Spotify {
			return targets{}
		}
		return targets{throughput: throughputs[engine]}
	}
}
