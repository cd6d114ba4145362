package retries

import (
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"herdfs/dal"
	"herdfs/internal/bubble"
	"herdfs/internal/ndbrules"
	"herdfs/ndbschema"
)

// A twin may find the answer while the rest of its commit has yet to show, and its
// own locks need not cover that: here its operation touches nothing.
func TestATwinWaitsForTheChangeToShow(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		isAnswer := func(w dal.Write) bool { return w.Key.Table() == ndbschema.Calls.Layout().ID }
		store := ndbrules.New(1, ndbrules.Options{
			Order: func(writes []dal.Write) {
				i := max(0, slices.IndexFunc(writes, isAnswer))
				writes[0], writes[i] = writes[i], writes[0]
			},
			AfterRow: func(dal.Key) { time.Sleep(time.Second) },
		})
		first, second := dal.NewRunner(store, dal.Options{}), dal.NewRunner(store, dal.Options{})
		defer first.Close()
		defer second.Close()
		ctx := WithCall(t.Context(), make([]byte, clientIDBytes), 1, Subject{})
		setToken := func(tx *dal.Tx, token int64) error {
			ndbschema.Seats.Put(tx, &ndbschema.Seat{Namenode: 1, Token: token})
			return nil
		}
		if err := first.Update(ctx, func(tx *dal.Tx) error { return setToken(tx, 1) }); err != nil {
			t.Fatal(err)
		}

		var calling sync.WaitGroup
		defer calling.Wait()
		calling.Go(func() {
			if _, err := Once(ctx, first, time.Now(), func(tx *dal.Tx) (Answer, error) { return Answer{Result: 7}, setToken(tx, 2) }); err != nil {
				t.Error(err)
			}
		})
		synctest.Wait()
		if answer, err := Once(ctx, second, time.Now(), func(*dal.Tx) (Answer, error) { return Answer{}, nil }); answer.Result != 7 || err != nil {
			t.Errorf("the twin got %+v, %v", answer, err)
		}
		seat, err := dal.View(ctx, second, func(tx *dal.Tx) (*ndbschema.Seat, error) { return ndbschema.Seats.Get(tx, 1) })
		if err != nil || seat.Token != 2 {
			t.Errorf("after the twin's answer: %+v, %v", seat, err)
		}
	})
}
