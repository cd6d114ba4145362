// Package chore runs background jobs.
package chore

import (
	"context"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/internal/panics"
)

// retryPause is the wait after a round that failed.
const retryPause = 3 * time.Second

// A Bell tells a job that there is work. Rings that come together count as one.
type Bell chan struct{}

// NewBell returns a bell that has not rung.
func NewBell() Bell { return make(Bell, 1) }

// Ring never blocks.
func (b Bell) Ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// A Ringer is told that there is work.
type Ringer interface{ Ring() }

// Ringers are rung together.
type Ringers []Ringer

// Ring rings them all.
func (all Ringers) Ring() {
	for _, r := range all {
		r.Ring()
	}
}

// A Chore is a job that finds its work in the store, so that it can stop at any
// moment and be taken up by any namenode.
type Chore struct {
	Name string
	// Round does the work that there is.
	Round func(context.Context) error
	// Interval is the longest wait between rounds, and Rest the shortest.
	Interval, Rest time.Duration
	// Delay is the wait before the first round.
	Delay time.Duration
	// Bell, if set, cuts the wait short.
	Bell Bell
}

// Run does rounds until ctx is done.
func (c Chore) Run(ctx context.Context, log logrus.FieldLogger) {
	log = log.WithField("job", c.Name)
	wait(ctx, c.Delay, nil)
	for ctx.Err() == nil {
		err := panics.Contain(log, "background job", func() error { return c.Round(ctx) })
		if err != nil && ctx.Err() == nil {
			log.WithError(err).Warn("background job failed, and will try again")
			wait(ctx, retryPause, nil)
			continue
		}
		wait(ctx, c.Rest, nil)
		wait(ctx, c.Interval-c.Rest, c.Bell)
	}
}

func wait(ctx context.Context, d time.Duration, bell Bell) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-bell:
	case <-ctx.Done():
	}
}
