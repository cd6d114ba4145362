package dal_test

import (
	"sync"
	"testing"

	"herdfs/dal"
)

func TestCountRows(t *testing.T) {
	confEach(t, func(t *testing.T, s confStore) {
		runner := dal.NewRunner(s.Store, dal.Options{})
		defer runner.Close()
		want := func(table *dal.Layout, want int64) {
			t.Helper()
			if got, err := runner.CountRows(t.Context(), table); got != want || err != nil {
				t.Errorf("%s has %d rows, %v; want %d", table.Name, got, err, want)
			}
		}
		var rows []dal.Write
		for id := range int64(1500) {
			rows = append(rows, confCounter(id, 0))
		}
		s.commit(confAllAs(dal.Insert, rows[:1400])...)

		// The first count races with commits.
		var counting sync.WaitGroup
		counting.Go(func() {
			if got, err := runner.CountRows(t.Context(), confCounters); got < 1400 || got > 1420 || err != nil {
				t.Errorf("counted %d rows, %v; want 1400 to 1420", got, err)
			}
		})
		for _, row := range rows[1400:1420] {
			s.commit(confAs(dal.Insert, row))
		}
		counting.Wait()
		want(confCounters, 1420)
		want(confNames, 0)
		want(confTriples, 0)

		s.commit(confAllAs(dal.Replace, rows[1410:1430])...)
		want(confCounters, 1430)
		s.commit(append(confAllAs(dal.Delete, rows[1425:]), confName(1, "a", 1))...)
		want(confCounters, 1425)
		want(confNames, 1)
		confWantError(t, "a second insert", s.tryCommit(rows[1499], confAs(dal.Insert, rows[0])), dal.ErrDuplicate)
		want(confCounters, 1425)
	})
}
