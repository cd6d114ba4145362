package recovery

import (
	"slices"
	"testing"

	"herdfs/internal/blocklist"
)

func in(state blocklist.State) func(int64) blocklist.Replica {
	return func(length int64) blocklist.Replica { return blocklist.Replica{State: state, Length: length} }
}

var finalized, open, waiting = in(blocklist.Finalized), in(blocklist.BeingWritten), in(blocklist.WaitingRecovery)

// recovered is a replica that an earlier attempt has finalized, under its own stamp.
func recovered(length int64) blocklist.Replica {
	return blocklist.Replica{State: blocklist.Finalized, Length: length, Stamp: 1}
}

type found = []blocklist.Replica

func TestPlanRecovery(t *testing.T) {
	for name, tc := range map[string]struct {
		found  found
		length int64
		keep   []int
	}{
		"nothing":                 {found{{}, open(0), waiting(0)}, 0, nil},
		"the shortest open":       {found{open(30), open(10), open(20)}, 10, []int{0, 1, 2}},
		"an empty one":            {found{open(30), open(0), {}}, 30, []int{0}},
		"open before waiting":     {found{waiting(5), open(20), waiting(30)}, 20, []int{1}},
		"the shortest waiting":    {found{waiting(30), waiting(20), open(0)}, 20, []int{0, 1}},
		"most of those waiting":   {found{waiting(30), waiting(5), waiting(20)}, 20, []int{0, 2}},
		"finalized before open":   {found{open(10), finalized(20), open(20), waiting(20)}, 20, []int{1, 2}},
		"a recovery cut short":    {found{recovered(10), open(30)}, 10, []int{0, 1}},
		"one missed an append":    {found{finalized(10), open(30)}, 30, []int{1}},
		"finalized ones disagree": {found{finalized(10), finalized(20)}, 20, []int{1}},
	} {
		if got := planRecovery(tc.found, 0); got.length != tc.length || !slices.Equal(got.keep, tc.keep) {
			t.Errorf("%s: got %+v, want length %d on %v", name, got, tc.length, tc.keep)
		}
	}
}

func TestPlanRecoveryKeepsWhatTheNamenodeKnows(t *testing.T) {
	replicas := found{recovered(10), waiting(20), waiting(30)}
	for known, want := range map[int64]plan{10: {10, []int{0}}, 11: {20, []int{1, 2}}, 30: {30, []int{2}}, 31: {10, []int{0}}} {
		if got := planRecovery(replicas, known); got.length != want.length || !slices.Equal(got.keep, want.keep) {
			t.Errorf("with %d bytes known: got %+v, want %+v", known, got, want)
		}
	}
}

func TestPlanTruncate(t *testing.T) {
	replicas := found{finalized(30), finalized(10), waiting(15), finalized(5), {}}
	if got, err := planTruncate(replicas, 10); err != nil || got.length != 10 || !slices.Equal(got.keep, []int{0, 1, 2}) {
		t.Errorf("got %+v, %v", got, err)
	}
	for _, length := range []int64{0, 31} {
		if got, err := planTruncate(replicas, length); err == nil {
			t.Errorf("to %d bytes: got %+v", length, got)
		}
	}
}
