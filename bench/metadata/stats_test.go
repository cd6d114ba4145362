package main

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestPercentile(t *testing.T) {
	for _, test := range []struct {
		n, p int
		want time.Duration
	}{{1, 50, 1}, {1, 99, 1}, {2, 50, 1}, {3, 50, 2}, {100, 50, 50}, {100, 99, 99}, {101, 99, 100}, {1000, 99, 990}} {
		var values []time.Duration
		for i := range test.n {
			values = append(values, time.Duration(i+1))
		}
		if got := percentile(values, test.p); got != test.want {
			t.Errorf("p%d of 1 to %d = %d, want %d", test.p, test.n, got, test.want)
		}
	}
}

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

func TestParseStat(t *testing.T) {
	if got, err := parseStat("42 (a) b (c) S 1 42 42 0 -1 4194560 900 0 0 0 150 25 7 7 20 0"); got != 1750*time.Millisecond || err != nil {
		t.Errorf("got %v, %v", got, err)
	}
	if _, err := parseStat("42 (short) S"); err == nil {
		t.Error("a short line was accepted")
	}
}

func TestDrainLastsWhileTheServerIsBusy(t *testing.T) {
	for work, want := range map[time.Duration]time.Duration{0: 0, time.Second: time.Second, time.Hour: maxDrain} {
		synctest.Test(t, func(t *testing.T) {
			start := time.Now()
			busy, used, err := awaitQuiet(func() (time.Duration, error) { return min(time.Since(start), work), nil })
			if busy != want || used != want || err != nil {
				t.Errorf("%v of work: busy for %v, used %v, %v", work, busy, used, err)
			}
		})
	}
}
