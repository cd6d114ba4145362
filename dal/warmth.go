package dal

import (
	"context"
	"errors"
	"sync/atomic"
)

// hintCounts counts operations by how the hints served their first run.
type hintCounts struct{ hits, misses atomic.Int64 }

// hintUse is how one run came by its ancestors.
type hintUse struct {
	hinted bool // some from the hints
	walked bool // some from the store, or from a hint that proved stale
}

func (c *hintCounts) add(use hintUse) {
	switch {
	case use.walked:
		c.misses.Add(1)
	case use.hinted:
		c.hits.Add(1)
	}
}

// HintCounts returns how many operations have found all their ancestors in the hints, and
// how many have had to read some. Those that need no ancestor are not counted, and nor is
// any on a [LocalStore].
func (r *Runner) HintCounts() (hits, misses int64) {
	return r.counts.hits.Load(), r.counts.misses.Load()
}

// Warm runs an operation that only reads, so that the ancestors which it meets are in the
// hints. It holds no lock, and gives up on rows that keep changing.
func (r *Runner) Warm(ctx context.Context, op func(*Tx) error) error {
	if r.local != nil {
		return nil
	}
	for range unlockedAttempts {
		if err := ctx.Err(); err != nil {
			return err
		}
		if _, err := r.viewUnlocked(op); !errors.Is(err, errChanged) {
			return err
		}
	}
	return nil
}
