package main

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"herdfs/bench/internal/systems"
)

func TestReportJudgesTargets(t *testing.T) {
	opts, err := parseFlags(nil)
	if err != nil {
		t.Fatal(err)
	}
	small, large, apache := server{systems.Embedded, opts.small}, server{systems.Embedded, opts.large}, server{systems.Apache, opts.large}
	wide, apacheWide := server{systems.Embedded, opts.entries}, server{systems.Apache, opts.entries}
	second := cost{elapsed: time.Second}
	for want, change := range map[string]func(*results){
		"<nil>": func(*results) {},
		"throughput, large tree to small is 0.40, and misses its target of 0.8":                func(r *results) { r.mixes[skewed][large][0].drain = time.Second },
		"peak MiB with the large tree is 1024.00, and misses its target of 1024":               func(r *results) { r.peakMiB[large]++ },
		"restart after a kill -9, Apache's time to ours is 10.00, and misses its target of 20": func(r *results) { r.restarts["kill -9"][large][0].elapsed *= 2 },
		"listing, Apache's time to ours is 0.50, and misses its target of 1":                   func(r *results) { r.listings[wide][0].elapsed *= 2 },
		"peak memory, whole listing to half is 1.20, and misses its target of 1.1":             func(r *results) { r.listingMemory[3] = 120 },
	} {
		r := &results{
			mixes: map[string]map[server][]mixRound{
				skewed:  {small: {{cost: second, ops: 100}}, large: {{cost: second, ops: 80}}},
				uniform: {small: {{cost: second, ops: 100}}, large: {{cost: second, ops: 1}}},
			},
			peakMiB:       map[server]float64{large: 1023, apache: 8000},
			restarts:      map[string]map[server][]restart{"kill -9": {large: {{elapsed: time.Second}}, apache: {{elapsed: 20 * time.Second}}}},
			listings:      map[server][]cost{wide: {second}, apacheWide: {second}},
			listingMemory: &quarters{50, 100, 100, 110},
		}
		change(r)
		tables, err := r.report(opts)
		if fmt.Sprint(err) != want || strings.Contains(tables, "MISSED") != (err != nil) {
			t.Errorf("got %v, want %s, with%s", err, want, tables)
		}
	}
}
