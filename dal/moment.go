package dal

import (
	"context"
	"errors"
	"slices"
)

// A Moment reads a store as it was when the moment was opened, however long ago. It has every
// commit that had returned by then, and all or nothing of any other. It is safe for concurrent use.
type Moment interface {
	// Read is [Store.Read] for steps that take no locks.
	Read(ctx context.Context, steps ...Step) ([]Result, error)
	Close() error
}

// A MomentStore may have snapshots of its own. On any other store the runners keep a moment's
// rows: see [Options.KeepsMoments].
type MomentStore interface {
	Store
	// HasMoments reports whether OpenMoment can be called.
	HasMoments() bool
	OpenMoment(ctx context.Context) (Moment, error)
}

// nativeMoments returns nil for a store that has none.
func nativeMoments(store Store) MomentStore {
	if native, ok := store.(MomentStore); ok && native.HasMoments() {
		return native
	}
	return nil
}

// OpenMoment returns a [Moment] as a store that cannot be written, on which another runner can run
// views. It holds up no writer, and leaves out the tables of [Layouts]. Close it before the store.
func (r *Runner) OpenMoment(ctx context.Context) (_ Store, err error) {
	var moment Moment
	if native := nativeMoments(r.store); native != nil {
		moment, err = native.OpenMoment(ctx)
	} else {
		moment, err = openKeptMoment(ctx, r.store)
	}
	if err != nil {
		return nil, err
	}
	return still{moment}, nil
}

var errStill = errors.New("a moment of the store cannot be changed")

// still is a [Moment] as a [Store], and as any of that store's transactions.
type still struct{ Moment }

// Read has no use for locks, since nothing changes.
func (s still) Read(ctx context.Context, steps ...Step) ([]Result, error) {
	steps = slices.Clone(steps)
	for i := range steps {
		steps[i].Lock, steps[i].InOrder = Unlocked, false
	}
	return s.Moment.Read(ctx, steps...)
}

func (s still) Begin(context.Context) (Transaction, error) { return s, nil }
func (still) Sync(context.Context) error                   { return nil }
func (still) CreateTables(context.Context) error           { return errStill }
func (still) ShowsWholeCommits() bool                      { return true }
func (still) Rollback()                                    {}

func (still) Commit(_ context.Context, writes []Write) error {
	if len(writes) > 0 {
		return errStill
	}
	return nil
}
