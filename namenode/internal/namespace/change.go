package namespace

import (
	"context"
	"errors"
	"time"

	"herdfs/dal"
	"herdfs/internal/fair"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/retries"
)

const (
	firstPoll = 5 * time.Millisecond
	maxPoll   = 200 * time.Millisecond
	// thawWait is how long a writer waits for a frozen directory. Hadoop's clients
	// give up on a call after two minutes.
	thawWait = time.Minute
)

// An operation is the transaction of a call that takes effect once.
type operation func(*dal.Tx) (retries.Answer, error)

// A verdict is the [retries.Answer.Result] of a method that answers true or false.
const (
	no int64 = iota
	yes
)

func verdict(holds bool) retries.Answer {
	if holds {
		return retries.Answer{Result: yes}
	}
	return retries.Answer{Result: no}
}

// change runs an operation once for its call, and only if the store has room.
func (ns *Namespace) change(ctx context.Context, now time.Time, op operation) (retries.Answer, error) {
	return ns.changeEvenIfFull(ctx, now, ns.needingRoom(op))
}

// changeEvenIfFull is [Namespace.change] for what finishes a file or frees its blocks.
func (ns *Namespace) changeEvenIfFull(ctx context.Context, now time.Time, op operation) (answer retries.Answer, err error) {
	err = ns.awaitThaw(ctx, func() error {
		answer, err = ns.once(ctx, now, op)
		return err
	})
	return answer, err
}

func (ns *Namespace) once(ctx context.Context, now time.Time, op operation) (retries.Answer, error) {
	answer, err := retries.Once(ctx, ns.Runner, now, op)
	if answer.Recalled {
		witnessOf(ctx).forget()
	}
	return answer, err
}

func (ns *Namespace) needingRoom(op operation) operation {
	return func(tx *dal.Tx) (retries.Answer, error) {
		if err := ns.Room(); err != nil {
			return retries.Answer{}, err
		}
		return op(tx)
	}
}

// update runs an operation that is harmless to repeat.
func (ns *Namespace) update(ctx context.Context, op func(*dal.Tx) error) error {
	return ns.awaitThaw(ctx, func() error { return ns.Runner.Update(ctx, op) })
}

// awaitThaw repeats attempt for as long as it meets a frozen directory.
func (ns *Namespace) awaitThaw(ctx context.Context, attempt func() error) error {
	var wait poll
	for {
		err := attempt()
		if !errors.Is(err, errFrozen) {
			return err
		}
		if wait.elapsed() >= thawWait {
			return fault.Busy.Errorf("%v", err)
		}
		if err := ns.pause(ctx, &wait, nil); err != nil {
			return err
		}
	}
}

// A poll spaces out the looks at something that another namenode is to change.
type poll struct {
	start time.Time
	next  time.Duration
}

// elapsed returns the time since the first pause.
func (p *poll) elapsed() time.Duration {
	if p.start.IsZero() {
		return 0
	}
	return time.Since(p.start)
}

// pause returns when it is time to look again, or sooner if bell rings.
func (ns *Namespace) pause(ctx context.Context, p *poll, bell <-chan struct{}) error {
	if p.start.IsZero() {
		p.start, p.next = time.Now(), firstPoll
		fair.StepAside(ctx)
	}
	select {
	case <-bell:
	case <-time.After(p.next):
		p.next = min(2*p.next, maxPoll)
	case <-ns.Leaving.Done():
		return context.Cause(ns.Leaving)
	case <-ctx.Done():
		return ctx.Err()
	}
	return nil
}
