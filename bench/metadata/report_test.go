package main

import (
	"strings"
	"testing"
)

func TestSummaryTakesEachMedian(t *testing.T) {
	rounds := []measurement{{300, 1, 9, 5, 2, 0}, {100, 2, 7, 6, 3, 4}, {200, 3, 8, 4, 1, 3}}
	if got, want := summarise(rounds), (summary{measurement{200, 2, 8, 5, 2, 3}, 1}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if got := summarise(rounds[:2]).p50; got != 1.5 {
		t.Errorf("the median of 1 and 2 is %v", got)
	}
}

func TestReportJudgesTargets(t *testing.T) {
	opts, err := parseFlags([]string{"-workloads", "stat,create"})
	if err != nil {
		t.Fatal(err)
	}
	rate := func(throughput float64) []measurement { return []measurement{{throughput, 1, 1, 1, 1, 0}} }
	r := results{
		{apache, "stat"}: rate(100), {embedded, "stat"}: rate(100), {mysql, "stat"}: rate(40), {unbatched, "stat"}: rate(10),
		{embedded, "create"}: rate(99), {mysql, "create"}: rate(39),
	}
	if table, err := r.report(opts); err != nil || strings.Count(table, ": met") != 2 {
		t.Errorf("got %v with%s", err, table)
	}

	r[cell{apache, "create"}], r[cell{unbatched, "create"}] = rate(100), rate(10)
	const want = "embedded is under 1 times apache on create (0.990)\nmysql is under 4 times mysql-batch1 on create (3.900)"
	if table, err := r.report(opts); err == nil || err.Error() != want || strings.Count(table, "MISSED") != 2 {
		t.Errorf("got %v with%s", err, table)
	}
}
