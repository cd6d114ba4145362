package embedded

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"herdfs/dal"
)

// lockTimeout bounds a transaction's wait for the writer lock.
const lockTimeout = 2 * time.Second

var errEnded = errors.New("the transaction has ended")

// Read implements [dal.Store]. All the steps read one state.
func (s *Store) Read(ctx context.Context, steps ...dal.Step) ([]dal.Result, error) {
	tx := transaction{store: s}
	defer tx.Rollback()
	return tx.Read(ctx, steps...)
}

// Begin implements [dal.Store].
func (s *Store) Begin(context.Context) (dal.Transaction, error) {
	if err := s.check(); err != nil {
		return nil, err
	}
	return &transaction{store: s}, nil
}

func (s *Store) lockWriter(ctx context.Context) error {
	select {
	case s.writer <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(lockTimeout):
		return fmt.Errorf("%w: waited %v for the writer lock", dal.ErrConflict, lockTimeout)
	}
}

func (s *Store) unlockWriter() { <-s.writer }

// A transaction takes the writer lock at its first locking read or its commit.
type transaction struct {
	store  *Store
	locked bool
	ended  bool
}

// Read implements [dal.Transaction].
func (t *transaction) Read(ctx context.Context, steps ...dal.Step) ([]dal.Result, error) {
	results := make([]dal.Result, len(steps))
	err := t.enter(ctx, slices.ContainsFunc(steps, func(step dal.Step) bool { return step.Lock != dal.Unlocked }))
	if err == nil {
		err = t.store.View(func(snap dal.Snapshot) error { return readSteps(snap, steps, results) })
	}
	if err != nil {
		t.Rollback()
		return nil, err
	}
	return results, nil
}

// Commit implements [dal.Transaction].
func (t *transaction) Commit(ctx context.Context, writes []dal.Write) error {
	defer t.Rollback()
	if err := t.enter(ctx, len(writes) > 0); err != nil {
		return err
	}
	if err := t.store.View(func(snap dal.Snapshot) error { return checkInserts(snap, writes) }); err != nil {
		return err
	}
	return t.store.commit(writes)
}

// Rollback implements [dal.Transaction].
func (t *transaction) Rollback() {
	if t.locked {
		t.store.unlockWriter()
	}
	t.locked, t.ended = false, true
}

// enter starts a call, and takes the writer lock if the call needs it.
func (t *transaction) enter(ctx context.Context, lock bool) error {
	if t.ended {
		return errEnded
	}
	if err := ctx.Err(); err != nil || !lock || t.locked {
		return err
	}
	err := t.store.lockWriter(ctx)
	t.locked = err == nil
	return err
}

func readSteps(snap dal.Snapshot, steps []dal.Step, results []dal.Result) (err error) {
	for i, step := range steps {
		if len(step.Keys) == 0 {
			if results[i].Entries, err = snap.Scan(step.Range); err != nil {
				return err
			}
			continue
		}
		results[i].Rows = make([]dal.Row, len(step.Keys))
		for j, key := range step.Keys {
			if results[i].Rows[j], err = snap.Get(key); err != nil {
				return err
			}
		}
	}
	return nil
}

func checkInserts(snap dal.Snapshot, writes []dal.Write) error {
	for _, w := range writes {
		if w.Action != dal.Insert {
			continue
		}
		row, err := snap.Get(w.Key)
		if err != nil {
			return err
		}
		if row != dal.Missing {
			return fmt.Errorf("%w: %q", dal.ErrDuplicate, w.Key)
		}
	}
	return nil
}
