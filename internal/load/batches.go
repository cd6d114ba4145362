package load

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"golang.org/x/sync/errgroup"

	"herdfs/dal"
	"herdfs/ndbschema"
)

const (
	// lanes is how many transactions are in the database at once.
	lanes = 4
	// batchRows and batchBytes bound each, well within NDB's operation records and send buffers.
	batchRows  = 1000
	batchBytes = 256 << 10

	// patience is how long a passing fault may last. It outlasts a redo log that is waiting
	// for a checkpoint, and the loss of one of a database's nodes.
	patience   = 2 * time.Minute
	firstPause = 2 * time.Millisecond
	maxPause   = 2 * time.Second
)

// batches is a [dal.Ingestion] into any store, by transactions.
type batches struct {
	load    *Load
	ctx     context.Context
	running *errgroup.Group
	maxRows int

	next  []dal.Write
	bytes int
}

func newBatches(ctx context.Context, l *Load, maxRows int) *batches {
	b := &batches{load: l, maxRows: maxRows}
	b.running, b.ctx = errgroup.WithContext(ctx)
	b.running.SetLimit(lanes)
	return b
}

// Add implements [dal.Ingestion].
func (b *batches) Add(entry dal.Entry) error {
	b.next = append(b.next, dal.Write{Action: dal.Replace, Key: entry.Key, Row: entry.Row})
	if b.bytes += len(entry.Key) + len(entry.Row); len(b.next) < b.maxRows && b.bytes < batchBytes {
		return nil
	}
	b.send()
	return context.Cause(b.ctx)
}

// Commit implements [dal.Ingestion].
func (b *batches) Commit(context.Context) error {
	if len(b.next) > 0 {
		b.send()
	}
	return b.running.Wait()
}

// Abandon implements [dal.Ingestion].
func (b *batches) Abandon() { _ = b.running.Wait() }

func (b *batches) send() {
	writes := b.next
	b.next, b.bytes = make([]dal.Write, 0, len(writes)), 0
	b.running.Go(func() error { return persist(b.ctx, func() error { return b.commit(writes) }) })
}

var markerKey = ndbschema.Loads.Layout().EncodeKey(dal.Value{Int: ndbschema.Only})

// commit holds the marker while it writes, so no batch, however late, lands after a takeover
// or the finish.
func (b *batches) commit(writes []dal.Write) error {
	txn, err := b.load.store.Begin(b.ctx)
	if err != nil {
		return err
	}
	defer txn.Rollback()
	results, err := txn.Read(b.ctx, dal.Step{Lock: dal.Shared, Keys: []dal.Key{markerKey}})
	if err != nil {
		return err
	}
	var marker *ndbschema.Load
	if row := results[0].Rows[0]; row != dal.Missing {
		marker = new(ndbschema.Load)
		err = ndbschema.Loads.Decode(new(dal.Columns), dal.Entry{Key: markerKey, Row: row}, marker)
	}
	if err := b.load.own(marker, err); err != nil {
		return err
	}
	return txn.Commit(b.ctx, writes)
}

// persist calls try, which may be repeated without harm, until it meets no passing fault.
func persist(ctx context.Context, try func() error) error {
	deadline := time.Now().Add(patience)
	for pause := firstPause; ; pause = min(2*pause, maxPause) {
		err := try()
		passing := errors.Is(err, dal.ErrConflict) || errors.Is(err, dal.ErrCommitUnknown) || errors.Is(err, dal.ErrUnavailable)
		if !passing || time.Now().After(deadline) {
			return err
		}
		select {
		case <-time.After(rand.N(pause)):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}
