package retries

import (
	"context"
	"math"
	"sync/atomic"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/ndbrules"
	"herdfs/internal/storetest"
	"herdfs/ndbschema"
)

func TestMain(m *testing.M) { storetest.Main(m) }

func TestEachCallIsInOneShare(t *testing.T) {
	const shares = 3
	storetest.Each(t, ndbschema.Layouts(), func(t *testing.T, store dal.Store) {
		runner := dal.NewRunner(store, dal.Options{})
		defer runner.Close()
		ends := []int64{math.MinInt64, -3074457345618258604, -3074457345618258603, 3074457345618258601, 3074457345618258602, math.MaxInt64}
		err := runner.Update(t.Context(), func(tx *dal.Tx) error {
			for _, client := range ends {
				ndbschema.Calls.Insert(tx, &ndbschema.Call{CallKey: ndbschema.CallKey{ClientHigh: client, ClientLow: math.MinInt64}})
			}
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
		for done, share := range []int{1, 0, 2} {
			if err := Sweep(t.Context(), runner, time.Now(), share, shares); err != nil {
				t.Fatal(err)
			}
			left := 0
			for _, err := range ndbschema.Calls.All(t.Context(), runner) {
				if left++; err != nil {
					t.Fatal(err)
				}
			}
			if want := len(ends) - 2*(done+1); left != want {
				t.Errorf("after share %d, %d calls are left, want %d", share, left, want)
			}
		}
	})
}

// So more namenodes do not make a call dearer to forget.
func TestTheSharesTogetherReadTheTableOnce(t *testing.T) {
	const pages, calls, shares = 4, 4 * 1024, 8
	var reads atomic.Int64
	runner := dal.NewRunner(storetest.Gated(ndbrules.New(1, ndbrules.Options{}), func(_ context.Context, steps []dal.Step) error {
		reads.Add(int64(len(steps)))
		return nil
	}), dal.Options{})
	defer runner.Close()
	err := runner.Update(t.Context(), func(tx *dal.Tx) error {
		for i := range calls {
			client, _ := bounds(i, calls)
			ndbschema.Calls.Insert(tx, &ndbschema.Call{CallKey: ndbschema.CallKey{ClientHigh: client}})
		}
		return nil
	})
	reads.Store(0)
	for share := 0; share < shares && err == nil; share++ {
		err = Sweep(t.Context(), runner, time.UnixMilli(0), share, shares)
	}
	if got := reads.Load(); got < pages || got > pages+shares || err != nil {
		t.Errorf("%d shares of %d pages took %d reads: %v", shares, pages, got, err)
	}
}

func TestOnlyACallWithBothIDsIsKnown(t *testing.T) {
	client := make([]byte, clientIDBytes)
	if !Known(WithCall(t.Context(), client, 0, Subject{})) || Known(WithCall(t.Context(), nil, 0, Subject{})) || Known(WithCall(t.Context(), client, -2, Subject{})) {
		t.Error("a call is known by a client id and a call id that is not negative, and by nothing less")
	}
}
