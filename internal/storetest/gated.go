package storetest

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"herdfs/dal"
)

// idleTimeout is about what a real database is asked to allow.
const idleTimeout = 4 * time.Second

// A Gate is asked before each round trip to a store, with the steps if that is a
// read. It may hold the trip up, as a pause would, or fail it.
type Gate func(ctx context.Context, steps []dal.Step) error

// Gated returns a store that lies behind gate, and that its user cannot close. It is
// never a [dal.LocalStore]. Like a database, it takes back the locks of a transaction
// that is held up for long.
func Gated(store dal.Store, gate Gate) dal.Store { return gatedStore{store, gate} }

type gatedStore struct {
	dal.Store
	gate Gate
}

func (s gatedStore) Read(ctx context.Context, steps ...dal.Step) ([]dal.Result, error) {
	if err := s.gate(ctx, steps); err != nil {
		return nil, err
	}
	return s.Store.Read(ctx, steps...)
}

func (s gatedStore) Begin(ctx context.Context) (dal.Transaction, error) {
	txn, err := s.Store.Begin(ctx)
	if err != nil {
		return nil, err
	}
	return gatedTransaction{txn, s.gate}, nil
}

// ShowsWholeCommits implements [dal.AtomicStore], on which all of a store's runners must agree.
func (s gatedStore) ShowsWholeCommits() bool { return ShowsWholeCommits(s.Store) }

// ShowsWholeCommits is the answer that a wrapper of store must give as a [dal.AtomicStore]. A runner
// behind one that gave none would write no stamps, and the others would miss its changes to directories.
func ShowsWholeCommits(store dal.Store) bool {
	atomic, ok := store.(dal.AtomicStore)
	return ok && atomic.ShowsWholeCommits()
}

func (gatedStore) Close() error { return nil }

type gatedTransaction struct {
	dal.Transaction
	gate Gate
}

func (t gatedTransaction) Read(ctx context.Context, steps ...dal.Step) ([]dal.Result, error) {
	if err := t.pass(ctx, steps); err != nil {
		return nil, err
	}
	return t.Transaction.Read(ctx, steps...)
}

func (t gatedTransaction) Commit(ctx context.Context, writes []dal.Write) error {
	if err := t.pass(ctx, nil); err != nil {
		return err
	}
	return t.Transaction.Commit(ctx, writes)
}

// pass goes through the gate. If that fails, the transaction has been rolled back.
func (t gatedTransaction) pass(ctx context.Context, steps []dal.Step) error {
	rolledBack := make(chan struct{})
	idle := time.AfterFunc(idleTimeout, func() {
		defer close(rolledBack)
		t.Rollback()
	})
	err := t.gate(ctx, steps)
	if !idle.Stop() {
		<-rolledBack
		return cmp.Or(err, fmt.Errorf("%w: it was idle for %v", dal.ErrConflict, idleTimeout))
	}
	if err != nil {
		t.Rollback()
	}
	return err
}
