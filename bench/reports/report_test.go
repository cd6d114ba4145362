package main

import (
	"fmt"
	"strings"
	"testing"

	"herdfs/bench/internal/systems"
)

func TestReportJudgesTargets(t *testing.T) {
	for _, test := range []struct {
		ours   sample
		memory float64
		want   string
	}{
		{sample{seconds: 1, bytes: 25_000}, 100, "<nil>"},
		{sample{seconds: 2}, 1, "mysql: its share of Apache's time is 0.1, above 0.05"},
		{sample{seconds: 1, bytes: 25_001}, 1, "mysql: bytes of a clean report is 25001, above 25000"},
		{sample{seconds: 1, rows: 1}, 101, "mysql: replica rows that it reads is 1, above 0\ndatanode: bytes of heap for a replica is 101, above 100"},
	} {
		r := results{bytesPerReplica: test.memory}
		r.add(clean, systems.OnMySQL, test.ours)
		r.add(clean, systems.Apache, sample{seconds: 20, bytes: 1e7})
		tables, err := report(&options{systems: []string{systems.OnMySQL, systems.Apache}}, r)
		if fmt.Sprint(err) != test.want || strings.Contains(tables, "MISSED") != (err != nil) {
			t.Errorf("got %v, want %s, with%s", err, test.want, tables)
		}
	}
}
