package storetest

import (
	"context"

	"herdfs/dal"
)

// A Gate is asked before each round trip to a store, with the steps if that is a
// read. It may hold the trip up, as a pause would, or fail it.
type Gate func(ctx context.Context, steps []dal.Step) error

// Gated returns a store that lies behind gate, and that its user cannot close. It is
// never a [dal.LocalStore].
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

func (gatedStore) Close() error { return nil }

type gatedTransaction struct {
	dal.Transaction
	gate Gate
}

func (t gatedTransaction) Read(ctx context.Context, steps ...dal.Step) ([]dal.Result, error) {
	if err := t.gate(ctx, steps); err != nil {
		t.Rollback()
		return nil, err
	}
	return t.Transaction.Read(ctx, steps...)
}

func (t gatedTransaction) Commit(ctx context.Context, writes []dal.Write) error {
	if err := t.gate(ctx, nil); err != nil {
		t.Rollback()
		return err
	}
	return t.Transaction.Commit(ctx, writes)
}
