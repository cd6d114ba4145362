package main

import (
	"slices"
	"strings"
	"testing"

	"herdfs/bench/internal/load"
	"herdfs/dal"
	"herdfs/ndbschema"
)

func flatResults(opts *options) results {
	r := results{rounds: map[cell][]round{}, busiest: map[string]busiestRow{}}
	for _, mix := range load.Mixes {
		r.busiest[mix.Name] = busiestRow{name: "directories (7)", writes: 5, commits: 100, operations: 1000}
		for _, n := range opts.sizes() {
			r.rounds[cell{mix.Name, n}] = []round{{1000, counts{statements: float64(n), commits: 0.1, rowsRead: 4, rowsWritten: 1}}}
		}
	}
	return r
}

func TestVerdicts(t *testing.T) {
	opts := &options{namenodes: 8}
	set := func(namenodes int, f figure, value float64) func(results) {
		return func(r results) { r.rounds[cell{"spotify", namenodes}][0].each[f] = value }
	}
	for name, test := range map[string]struct {
		change func(results)
		missed string
	}{
		"flat":               {set(8, rowsRead, 5), ""},
		"more rows read":     {set(4, rowsRead, 5.1), "spotify: ratio of rows read is 1.275"},
		"more rows written":  {set(8, rowsWritten, 2), "spotify: ratio of rows written is 2.000"},
		"more waits":         {set(2, lockWaits, 0.03), "spotify: rise in lock waits is 0.030"},
		"no rows counted":    {set(1, rowsRead, 0), "spotify: ratio of rows read is NaN"},
		"no commits tallied": {func(r results) { r.busiest["spotify"] = busiestRow{} }, "write one row is NaN"},
		"a row for all":      {func(r results) { r.busiest["spotify"] = busiestRow{writes: 9, commits: 9} }, "write one row is 1.000"},
	} {
		r := flatResults(opts)
		test.change(r)
		text, missed := r.report(opts, "NDB")
		if want := test.missed != ""; want != (missed != nil) || want != strings.Contains(text, "MISSED") || want && !strings.Contains(missed.Error(), test.missed) {
			t.Errorf("%s: missed %v, want %q:\n%s", name, missed, test.missed, text)
		}
	}
}

func TestSizesDouble(t *testing.T) {
	if got := (&options{namenodes: 6}).sizes(); !slices.Equal(got, []int{1, 2, 4, 6}) {
		t.Errorf("got %v", got)
	}
}

func TestATallyFindsTheBusiestRow(t *testing.T) {
	entry := func(name string) dal.Write {
		return dal.Write{Key: ndbschema.Inodes.Layout().EncodeKey(dal.Value{Int: 7}, dal.Value{Bytes: name})}
	}
	rows := &tally{writes: map[dal.Key]int{}}
	rows.add([]dal.Write{entry("a"), entry("b")})
	rows.add([]dal.Write{entry("b"), entry("c")})
	rows.add([]dal.Write{entry("d")})
	if got, want := rows.take(10), (busiestRow{`inodes (7, "b")`, 2, 3, 10}); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
	if got := rows.take(0); got != (busiestRow{}) {
		t.Errorf("%v is left", got)
	}
}
