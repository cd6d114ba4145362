package main

import (
	"fmt"
	"strings"
	"testing"

	"herdfs/bench/internal/systems"
)

func TestReportJudgesTargets(t *testing.T) {
	ratios := func(rename, remove, p99 float64) trial {
		return trial{rename: comparison{1, rename}, delete: comparison{1, remove}, p99: comparison{1, p99}, longest: comparison{1, 1000}}
	}
	for _, test := range []struct {
		result
		want string
	}{
		{result{systems.Embedded, []trial{ratios(10, 10, 2)}}, "<nil>"},
		{result{systems.Apache, []trial{ratios(99, 99, 99)}}, "<nil>"},
		{result{systems.Embedded, []trial{ratios(1, 99, 1), ratios(1, 2, 9), ratios(1, 3, 1)}}, "<nil>"},
		{result{systems.OnMySQL, []trial{ratios(1, 99, 1), ratios(1, 2, 1), ratios(1, 11, 1)}}, "mysql: the ratio for delete is 11.00, above 10"},
		{result{systems.Embedded, []trial{ratios(12, 1, 2.01)}},
			"embedded: the ratio for rename is 12.00, above 10\nembedded: the ratio for others' p99 is 2.01, above 2"},
	} {
		table, err := report(new(options), []result{test.result})
		if fmt.Sprint(err) != test.want || fmt.Sprint(test.missed()) != test.want || strings.Contains(table, "MISSED") != (err != nil) {
			t.Errorf("got %v, want %s, with%s", err, test.want, table)
		}
	}
}
