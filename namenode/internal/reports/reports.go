// Package reports stores what datanodes say of their replicas.
//
// Only a datanode's owner stores its reports, under a fence that the caller sets.
//
// The store keeps what each storage has reported, and a hash for each bucket of that. A
// whole report is compared with the hashes, and only the buckets that differ are read.
//
// A report never condemns a replica. One of a block that no file has goes into
// quarantine: it may be the only copy of data whose metadata was lost.
package reports

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"herdfs/dal"
	"herdfs/internal/turn"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/chore"
	"herdfs/ndbschema"
)

// changesPerStep is the most replicas that one operation records.
const changesPerStep = 128

// A Change is news of one replica.
type Change struct {
	BlockID int64
	// Gone means that the storage no longer holds the replica. The stamp is then 0 if the
	// datanode has not given it.
	Gone bool
	ndbschema.ReplicaStatus
	// Replaces is the datanode that a delete hint names, or 0.
	Replaces int64
}

// A Recorder applies reports to the store.
type Recorder struct {
	Ledger
	runner        *dal.Runner
	now           func() time.Time
	checkInterval time.Duration
	arrivals      *blocks.Arrivals
	condemned     chore.Ringer
	overheard     overheard
	holdings      holdings

	mu sync.Mutex
	// turns keeps the reports of each storage from overlapping, as they would when
	// a datanode gives up waiting and sends another.
	turns map[int64]*turn.Lock
}

// NewRecorder returns a Recorder that tells arrivals of finalized replicas, and
// rings condemned when one turns up that is to be deleted. A storage's report is a
// full check if it has had none for checkInterval.
func NewRecorder(
	runner *dal.Runner, ledger Ledger, now func() time.Time, checkInterval time.Duration,
	arrivals *blocks.Arrivals, condemned chore.Ringer,
) *Recorder {
	return &Recorder{
		Ledger: ledger, runner: runner, now: now, checkInterval: checkInterval,
		arrivals: arrivals, condemned: condemned, turns: map[int64]*turn.Lock{},
	}
}

// Incremental records changes, which are in the order that they happened.
func (r *Recorder) Incremental(ctx context.Context, storage ndbschema.Storage, changes []Change) error {
	return r.inTurn(ctx, storage, func() error { return r.record(ctx, storage, latest(changes)) })
}

// latest returns the last change to each block, in order of id.
func latest(changes []Change) []Change {
	slices.Reverse(changes)
	slices.SortStableFunc(changes, func(a, b Change) int { return cmp.Compare(a.BlockID, b.BlockID) })
	return slices.CompactFunc(changes, func(a, b Change) bool { return a.BlockID == b.BlockID })
}

// inTurn calls work once the storage's earlier reports have been dealt with.
func (r *Recorder) inTurn(ctx context.Context, storage ndbschema.Storage, work func() error) error {
	r.mu.Lock()
	lock := r.turns[storage.ID]
	if lock == nil {
		lock = new(turn.Lock)
		r.turns[storage.ID] = lock
	}
	r.mu.Unlock()
	if err := lock.Take(ctx); err != nil {
		return err
	}
	defer lock.End()
	return work()
}

func (r *Recorder) record(ctx context.Context, storage ndbschema.Storage, changes []Change) error {
	for step := range slices.Chunk(changes, changesPerStep) {
		result, err := dal.Update(ctx, r.runner, func(tx *dal.Tx) (outcome, error) { return r.apply(tx, storage, step) })
		if err != nil {
			return err
		}
		r.arrivals.Announce(result.finalizedIn...)
		if result.condemned {
			r.condemned.Ring()
		}
	}
	return nil
}

// Corrupt records that a reader found a bad checksum in a datanode's replica. A
// complaint about another generation of the block is ignored.
func (r *Recorder) Corrupt(ctx context.Context, datanode int64, block blocks.Ref) error {
	return r.runner.Update(ctx, func(tx *dal.Tx) error {
		ref, err := ndbschema.BlockRefs.Get(tx, block.ID)
		if ref == nil || err != nil {
			return err
		}
		replica, err := ndbschema.Replicas.Get(tx, ndbschema.ReplicaKey{BlockKey: ref.Key, Datanode: datanode})
		if replica != nil && replica.Stamp == block.Stamp {
			replica.Corrupt = true
			ndbschema.Replicas.Put(tx, replica)
			blocks.RequestCheck(tx, block.ID)
		}
		return err
	})
}
