package main

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestReportJudgesTargets(t *testing.T) {
	took := func(seconds, mib int64) round {
		return round{elapsed: time.Duration(seconds) * time.Second, memory: mib << 20}
	}
	for want, ours := range map[string][]round{
		"<nil>": {took(99, 1023), took(30, 1), took(1, 1)},
		"the import takes 3.10 times Apache's start, above 3": {took(31, 1)},
		"the import has taken 1024 MiB, not under 1024":       {took(1, 1), took(1, 1024), took(1, 1)},
	} {
		table, err := report(1, 1, ours, []round{took(10, 0)})
		if fmt.Sprint(err) != want || strings.Contains(table, "MISSED") != (err != nil) {
			t.Errorf("got %v, want %s, with%s", err, want, table)
		}
	}
}
