package simstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"herdfs/dal"
)

var errEnded = errors.New("the transaction has ended")

// failuresBefore are what a commit may return that has not applied.
var failuresBefore = [...]error{dal.ErrConflict, dal.ErrUnavailable, dal.ErrCommitUnknown}

// A transaction begins in the store with its first round trip.
type transaction struct {
	link  *Link
	ended bool
	// forget keeps the link's death from calling rollBackInner.
	forget func() bool

	// turn is full while inner is in use, by the caller or by the link.
	turn  chan struct{}
	inner dal.Transaction
}

// Begin implements [dal.Store]. It does not talk to the store.
func (l *Link) Begin(context.Context) (dal.Transaction, error) {
	if err := l.check(); err != nil {
		return nil, err
	}
	t := &transaction{link: l, turn: make(chan struct{}, 1)}
	t.forget = context.AfterFunc(l.alive, t.rollBackInner)
	l.change(func() { l.open++ })
	return t, nil
}

// Read implements [dal.Transaction].
func (t *transaction) Read(ctx context.Context, steps ...dal.Step) ([]dal.Result, error) {
	if t.ended {
		return nil, errEnded
	}
	results, err := t.link.read(ctx, t.serveRead, steps)
	if err != nil {
		t.Rollback()
	}
	return results, err
}

func (t *transaction) serveRead(ctx context.Context, steps ...dal.Step) (results []dal.Result, err error) {
	err = t.serve(ctx, func() (err error) {
		results, err = t.inner.Read(ctx, steps...)
		return err
	})
	return results, err
}

// Commit implements [dal.Transaction].
func (t *transaction) Commit(ctx context.Context, writes []dal.Write) error {
	if t.ended {
		return errEnded
	}
	defer t.Rollback()
	if err := cmp.Or(t.link.check(), ctx.Err()); err != nil {
		return err
	}
	commit := func(ctx context.Context) error {
		return t.serve(ctx, func() error { return t.inner.Commit(ctx, writes) })
	}
	if len(writes) == 0 {
		return t.link.call(ctx, commit)
	}
	var answer error
	lost := t.link.roundTrip(ctx, func(ctx context.Context) {
		applies, failure := t.link.fateOfCommit()
		if applies {
			answer = commit(ctx)
		}
		if failure != nil {
			answer = fmt.Errorf("%w: the link failed it on purpose", failure)
		}
	})
	if lost != nil {
		return fmt.Errorf("%w: %w", dal.ErrCommitUnknown, lost)
	}
	return answer
}

func (l *Link) fateOfCommit() (applies bool, failure error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch draw := l.rand.Float64(); {
	case draw < l.failBefore:
		return false, failuresBefore[l.rand.IntN(len(failuresBefore))]
	case draw < l.failBefore+l.failAfter:
		return true, dal.ErrCommitUnknown
	default:
		return true, nil
	}
}

// serve calls use once there is an inner transaction.
func (t *transaction) serve(ctx context.Context, use func() error) (err error) {
	t.turn <- struct{}{}
	defer func() { <-t.turn }()
	if err = t.link.check(); err == nil && t.inner == nil {
		t.inner, err = t.link.store.Begin(ctx)
	}
	if err != nil {
		return err
	}
	return use()
}

// Rollback implements [dal.Transaction]. The store hears of it once it can be reached.
func (t *transaction) Rollback() {
	if !t.ended {
		t.ended = true
		t.link.change(func() { t.link.open, t.link.abandoned = t.link.open-1, append(t.link.abandoned, t) })
	}
}

func (t *transaction) release() {
	t.forget()
	t.rollBackInner()
}

func (t *transaction) rollBackInner() {
	t.turn <- struct{}{}
	defer func() { <-t.turn }()
	if t.inner != nil {
		t.inner.Rollback()
	}
}
