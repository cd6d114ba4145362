package schedule

import (
	"slices"
	"testing"

	"herdfs/ndbschema"
)

func TestAllot(t *testing.T) {
	type claim struct{ wanted, ticket, calls int64 }
	for name, test := range map[string]struct {
		limit  int64
		claims []claim
		want   []int64
	}{
		"evenly when idle":        {6, []claim{{9, 1, 0}, {9, 2, 0}, {9, 3, 0}}, []int64{2, 2, 2}},
		"no more than is wanted":  {6, []claim{{1, 1, 0}, {9, 2, 0}}, []int64{1, 5}},
		"fewer to the busy":       {6, []claim{{9, 1, 9000}, {9, 2, 10}}, []int64{2, 4}},
		"one even to the busiest": {3, []claim{{9, 1, 0}, {9, 2, 0}, {9, 3, 1 << 40}}, []int64{1, 1, 1}},
		"in turn if too few":      {2, []claim{{9, 7, 0}, {9, 5, 9000}, {9, 6, 0}}, []int64{0, 1, 1}},
		"a limit beyond need":     {1 << 31, []claim{{2, 1, 0}, {3, 2, 0}}, []int64{2, 3}},
	} {
		var rows []ndbschema.Permits
		present := make([]ndbschema.Namenode, len(test.claims))
		for i, c := range test.claims {
			rows = append(rows, ndbschema.Permits{PermitKey: ndbschema.PermitKey{Namenode: int64(i)}, Wanted: c.wanted, Allotted: 4, Ticket: c.ticket})
			// Calls of long ago are no load.
			present[i] = ndbschema.Namenode{ID: int64(i), Calls: int64(i) << 30}
		}
		a := new(Allotter)
		a.weigh(present)
		for i, c := range test.claims {
			present[i].Calls += c.calls
		}
		a.weigh(present)
		got := make([]int64, len(rows))
		for _, row := range allot(rows, a.loads, test.limit) {
			got[row.Namenode] = row.Allotted
		}
		if !slices.Equal(got, test.want) {
			t.Errorf("%s: got %v, want %v", name, got, test.want)
		}
	}
}
