// Package throttle holds background work to a rate.
package throttle

import (
	"context"
	"sync"
	"time"
)

// slack is how much idle time is made up for. It keeps a timer's lateness from
// lowering the rate.
const slack = 100 * time.Millisecond

// Throttle shares a rate among its callers.
type Throttle struct {
	mu        sync.Mutex
	perSecond int64
	paid      time.Time // when all that has been taken will have been earned
}

// New returns a throttle of so many units a second. Zero means no limit.
func New(perSecond int64) *Throttle { return &Throttle{perSecond: perSecond} }

// SetRate changes the rate. Callers that are waiting do so at the old one, but later
// ones do not queue behind them.
func (t *Throttle) SetRate(perSecond int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if perSecond != t.perSecond {
		t.perSecond, t.paid = perSecond, time.Now()
	}
}

// Rate returns the units a second.
func (t *Throttle) Rate() int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.perSecond
}

// Take waits until n more units are within the rate. It fails only if ctx ends.
func (t *Throttle) Take(ctx context.Context, n int64) error {
	return Sleep(ctx, t.charge(n))
}

// charge returns how long it will take to earn n more units.
func (t *Throttle) charge(n int64) time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.perSecond == 0 {
		return 0
	}
	if earliest := time.Now().Add(-slack); t.paid.Before(earliest) {
		t.paid = earliest
	}
	t.paid = t.paid.Add(time.Duration(float64(n) / float64(t.perSecond) * float64(time.Second)))
	return time.Until(t.paid)
}

// Sleep waits for d. It fails only if ctx ends.
func Sleep(ctx context.Context, d time.Duration) error {
	if d > 0 {
		select {
		case <-time.After(d):
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}
