package mysql

import (
	"context"
	"errors"
	"testing"

	"herdfs/dal"
	"herdfs/internal/bubble"
)

func TestAwaitCheckpoint(t *testing.T) {
	type answer struct {
		checkpoint uint64
		err        error
	}
	conflict := answer{err: dal.ErrConflict}
	for name, c := range map[string]struct {
		answers []answer // of which the last repeats
		want    error
	}{
		"two checkpoints":     {answers: []answer{{7, nil}, {7, nil}, {8, nil}, {9, nil}}},
		"passing faults":      {answers: []answer{conflict, {7, nil}, conflict, {8, nil}, conflict, {10, nil}}},
		"an old epoch":        {answers: []answer{{5, errNoEpoch}, {7, nil}, {8, nil}, {9, nil}}},
		"a fault that stays":  {[]answer{{7, nil}, conflict}, dal.ErrConflict},
		"the cluster is down": {[]answer{{7, nil}, {0, dal.ErrUnavailable}}, dal.ErrUnavailable},
	} {
		bubble.Test(t, func(t *testing.T) {
			probes := 0
			err := awaitCheckpoint(t.Context(), func(context.Context) (uint64, error) {
				a := c.answers[min(probes, len(c.answers)-1)]
				probes++
				return a.checkpoint, a.err
			})
			if !errors.Is(err, c.want) || err == nil && probes != len(c.answers) {
				t.Errorf("%s: got %v after %d probes", name, err, probes)
			}
		})
	}
}
