package main

import (
	"strings"
	"testing"
	"time"

	"herdfs/bench/internal/load"
)

func TestSaturationIsTheFirstLoadNearTheBest(t *testing.T) {
	if got := knee([]float64{10, 89, 91, 80, 100, 95}); got != 2 {
		t.Errorf("got the load at %d", got)
	}
}

func TestAFloodIsJudgedAgainstSaturation(t *testing.T) {
	taking := func(d time.Duration) round {
		r := load.Round{Elapsed: time.Second, Latencies: []time.Duration{d}}
		return round{heavy: r, light: r}
	}
	base, flood, unfair := pressure{8, 1, false}, pressure{256, 1, false}, pressure{256, 1, true}
	for p99, verdict := range map[time.Duration]string{6 * time.Second: "3: met", 7 * time.Second: "3: MISSED"} {
		rounds := []map[pressure]round{{base: taking(2 * time.Second), flood: taking(p99), unfair: taking(time.Minute)}}
		table, missed := report(new(options), "", []result{{"stat", base, []pressure{flood}, rounds}})
		if !strings.Contains(table, verdict) || !strings.Contains(table, " 30.0 ") || (missed == nil) != (verdict == "3: met") {
			t.Errorf("with a p99 of %v, got %v and\n%s", p99, missed, table)
		}
	}
}
