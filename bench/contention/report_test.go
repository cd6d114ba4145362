package main

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"herdfs/bench/internal/load"
)

func TestReportJudgesTargets(t *testing.T) {
	rates := func(inShared, inPrivate int) pair {
		return pair{
			shared:  load.Round{Elapsed: time.Second, Latencies: make([]time.Duration, inShared)},
			private: load.Round{Elapsed: time.Second, Latencies: make([]time.Duration, inPrivate)},
		}
	}
	for want, r := range map[string]results{
		"<nil>": {pairs: []pair{rates(50, 100), rates(1, 100), rates(20, 30)}},
		"shared directories reach 0.490 of the private rate, not 0.5": {pairs: []pair{rates(49, 100), rates(1, 100), rates(30, 30)}},
		"1 lock timeouts or deadlocks, such as: this":                 {pairs: []pair{rates(1, 1)}, conflicts: []string{"this"}},
	} {
		table, err := r.report(new(options), "NDB")
		if fmt.Sprint(err) != want || strings.Contains(table, "MISSED") != (err != nil) {
			t.Errorf("got %v, want %s, with%s", err, want, table)
		}
	}
}
