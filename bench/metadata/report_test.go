package main

import (
	"fmt"
	"strings"
	"testing"
)

func TestSummaryTakesEachMedian(t *testing.T) {
	rounds := []measurement{{300, 1, 9, 5, 2, 0, 7}, {100, 2, 7, 6, 3, 4, 6}, {200, 3, 8, 4, 1, 3, 9}}
	if got, want := summarise(rounds), (summary{measurement{200, 2, 8, 5, 2, 3, 7}, 1}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if got := summarise(rounds[:2]).p50; got != 1.5 {
		t.Errorf("the median of 1 and 2 is %v", got)
	}
}

func TestReportJudgesTargets(t *testing.T) {
	opts, err := parseFlags(nil)
	if err != nil {
		t.Fatal(err)
	}
	for _, test := range []struct {
		part, system, baseline, workload, engine string
		// The baseline's figures are all 1.
		met, missed measurement
		want        string
	}{
		{busy, embedded, apache, "stat", "", measurement{throughput: 1}, measurement{throughput: .99}, "ops/s (0.990 for 1)"},
		{busy, embedded, apache, "rename-shared", "", measurement{throughput: 2}, measurement{throughput: 1.9}, "ops/s (1.900 for 2)"},
		{busy, embedded, apache, "spotify", "", measurement{throughput: 1.5, p50: 2, p99: 1, serverCPU: .5}, measurement{throughput: 1.4, p99: 1.1, serverCPU: .6},
			"ops/s (1.400 for 1.5), spotify p99 (1.100 for 1), spotify CPU (0.600 for 0.5)"},
		{alone, embedded, apache, "create", "", measurement{p50: 1}, measurement{p50: 1.1}, "p50 (1.100 for 1)"},
		{java, embedded, apache, "spotify", "", measurement{throughput: 1}, measurement{throughput: .9}, "ops/s (0.900 for 1)"},
		{onMySQL, mysql, apache, "spotify", "InnoDB", measurement{throughput: .7}, measurement{throughput: .6}, "ops/s (0.600 for 0.7)"},
		{onMySQL, mysql, apache, "spotify", "NDB", measurement{throughput: .4}, measurement{throughput: .3}, "ops/s (0.300 for 0.4)"},
		{onMySQL, mysql, unbatched, "spotify", "NDB", measurement{throughput: 5}, measurement{throughput: 4}, "ops/s (4.000 for 5)"},
	} {
		ours := cell{test.part, test.system, test.workload}
		r := results{map[cell][]measurement{ours: {test.met}, {test.part, test.baseline, test.workload}: {{1, 1, 1, 1, 1, 0, 0}}}, test.engine}
		if table, err := r.report(opts); err != nil || !strings.Contains(table, ": met") {
			t.Errorf("got %v with%s", err, table)
		}
		r.rounds[ours] = []measurement{test.missed}
		want := fmt.Sprintf("%s: %s to %s misses %s %s", test.part, test.system, test.baseline, test.workload, test.want)
		if table, err := r.report(opts); err == nil || err.Error() != want || !strings.Contains(table, "MISSED") {
			t.Errorf("got %v, want %s, with%s", err, want, table)
		}
	}
}
