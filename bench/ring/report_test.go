package main

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"herdfs/bench/internal/load"
	"herdfs/internal/failover"
)

// joinOf reads a directory's owner from each letter. The newcomer is c.
func joinOf(before, after string) joins {
	j := newJoin([]string{"a", "b", "c"}, strings.Split(before, ""), strings.Split(after, ""))
	return joins{live: j}
}

func rates(byRing, atRandom int) map[failover.Routing]burst {
	of := func(files int) burst {
		return burst{Round: load.Round{Elapsed: time.Second, Latencies: make([]time.Duration, files)}}
	}
	return map[failover.Routing]burst{failover.Ring: of(byRing), failover.Random: of(atRandom)}
}

func TestReportsJudgeTargets(t *testing.T) {
	const join = "a live join to 2 namenodes moved %s of the directories, %d of them between others, and load was %s from even"
	for _, c := range []struct {
		reporter
		want string
	}{
		{joinOf("aaabbb", "aacbbc"), "<nil>"},
		{joinOf("aaaabb", "aaccbb"), fmt.Sprintf(join, "33.3%", 0, "33.3%")},
		{joinOf("aaabbb", "aaabbb"), fmt.Sprintf(join, "0.0%", 0, "100.0%")},
		{joinOf("aaabbb", "abcabc"), fmt.Sprintf(join, "66.7%", 2, "0.0%")},
		{writes{rates(150, 100), rates(1, 100), rates(60, 30)}, "<nil>"},
		{writes{rates(149, 100), rates(1, 100), rates(60, 30)}, "ring routing gives 1.490 times the writes of random routing, not 1.5"},
	} {
		tables, err := c.report(new(options))
		if fmt.Sprint(err) != c.want || strings.Contains(tables, "MISSED") != (err != nil) {
			t.Errorf("got %v, want %s, with\n%s", err, c.want, tables)
		}
	}
}
