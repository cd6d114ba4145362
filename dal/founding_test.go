package dal_test

import (
	"context"
	"slices"
	"testing"

	"herdfs/dal"
	"herdfs/internal/ndbrules"
)

// A keyByKey store reads the keys of a step last first, and calls after following each.
type keyByKey struct {
	dal.Store
	after func()
}

func (s keyByKey) Read(ctx context.Context, steps ...dal.Step) ([]dal.Result, error) {
	results := make([]dal.Result, len(steps))
	for i, step := range steps {
		results[i].Rows = make([]dal.Row, len(step.Keys))
		for k, key := range slices.Backward(step.Keys) {
			one, err := s.Store.Read(ctx, dal.Step{Lock: step.Lock, Keys: []dal.Key{key}})
			if err != nil {
				return nil, err
			}
			results[i].Rows[k] = one[0].Rows[0]
			s.after()
		}
	}
	return results, nil
}

func TestLayingTheFirstReserveIsNotTakenForAShortage(t *testing.T) {
	for moment := range 4 {
		store, reads := ndbrules.New(1, ndbrules.Options{}), 0
		leader := dal.NewRunner(store, dal.Options{})
		other := dal.NewRunner(keyByKey{store, func() {
			if reads++; reads == 1+moment {
				if err := leader.Replenish(t.Context()); err != nil {
					t.Error(err)
				}
			}
		}}, dal.Options{})
		if err := other.CheckRoom(t.Context()); err != nil || other.Room() != nil {
			t.Errorf("laid after read %d: %v, %v", 1+moment, err, other.Room())
		}
	}
}
