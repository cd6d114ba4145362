package mover

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/contents"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/placement"
	"herdfs/namenode/internal/storagepolicy"
	"herdfs/ndbschema"
)

const (
	// A datanode cannot take a copy while it has part of one, or has been told to delete one.
	// These bound the wait for such datanodes, when there are no others. The longer allows
	// for a few heartbeats, and is well within the time that a client waits.
	clientPatience     = 30 * time.Second
	backgroundPatience = 3 * time.Second
	// rivalPatience is how long a copy that is not whole is taken to be on its way.
	rivalPatience = 2 * time.Second
	poll          = 50 * time.Millisecond

	// hold is the least time for which copies are kept from being freed.
	hold = time.Minute
)

// CopyOut gives a stored block as many of its replicas as it can, synced to disk. The block
// stays in the store, so if nobody releases it they are freed again.
func (m *Mover) CopyOut(ctx context.Context, blockID int64) error {
	_, err := m.copyOut(ctx, blockID, clientPatience)
	return err
}

// An exodus is one attempt to copy a block out.
type exodus struct {
	*Mover
	blockID int64
	began   time.Time
	// failed are datanodes that could not be written to, and deleting those that were found
	// to have a deletion under way.
	failed, deleting []int64
}

// A muster is how a block stood after one transaction of an [exodus].
type muster struct {
	subject
	// policy is nil if there is nothing to do.
	policy *storagepolicy.Policy
	// ordered are the copies to write, and deleting the candidates that cannot take one yet.
	ordered  []blocks.Target
	deleting []int64
}

// copyOut reports whether no more waiting would bring the block another replica.
func (m *Mover) copyOut(ctx context.Context, blockID int64, patience time.Duration) (done bool, _ error) {
	e := &exodus{Mover: m, blockID: blockID, began: time.Now()}
	var candidates []blocks.Target
	for {
		now, err := e.muster(ctx, candidates)
		if err != nil || now.policy == nil {
			return false, err
		}
		if candidates = nil; len(now.ordered) > 0 {
			if err := e.write(ctx, now.ref(), now.ordered); err != nil {
				return false, err
			}
			continue
		}
		roster := m.Nodes.Roster()
		e.deleting = append(e.deleting, now.deleting...)
		copies := now.block.Copies(roster.Dependable)
		if int64(len(copies)) >= now.file.Replication {
			return true, nil
		}
		if candidates, err = e.choose(roster, now, copies); err != nil {
			return false, err
		}
		switch {
		case time.Since(e.began) >= patience:
			return false, nil
		case len(candidates) > 0:
		case !e.worthWaiting(roster, now.block, copies):
			return len(copies) > 0, nil
		default:
			e.deleting = nil
			if err := sleep(ctx, poll); err != nil {
				return false, err
			}
		}
	}
}

// choose picks at random, so it is no part of an operation.
func (e *exodus) choose(roster datanodes.Roster, now muster, copies []ndbschema.Replica) ([]blocks.Target, error) {
	barred := slices.Concat(e.failed, e.deleting)
	for _, r := range now.block.Replicas {
		barred = append(barred, r.Datanode)
	}
	return placement.Choose(roster, placement.Request{
		Repair: true, Replication: now.file.Replication - int64(len(copies)), BlockSize: now.block.Length, Policy: now.policy,
		Existing: placement.Sites(roster, copies), Barred: barred,
	})
}

// worthWaiting reports whether a datanode that cannot take a copy soon will, or will have one.
func (e *exodus) worthWaiting(roster datanodes.Roster, b *blocks.Block, copies []ndbschema.Replica) bool {
	unfinished := func(r ndbschema.Replica) bool {
		return roster.Dependable(r) && !slices.Contains(copies, r) && !slices.Contains(e.failed, r.Datanode)
	}
	return len(e.deleting) > 0 || slices.ContainsFunc(b.Replicas, unfinished) || slices.ContainsFunc(roster.Nodes, roster.Awaited)
}

// muster keeps the block's replicas from being freed, and orders copies for the candidates.
func (e *exodus) muster(ctx context.Context, candidates []blocks.Target) (muster, error) {
	now, tidy := e.Now(), time.Since(e.began) >= rivalPatience
	var condemned bool
	result, err := dal.Update(ctx, e.Runner, func(tx *dal.Tx) (result muster, _ error) {
		subjects, err := loadSubjects(tx, []int64{e.blockID})
		if err != nil || !subjects[0].stored() {
			return result, err
		}
		result.subject = subjects[0]
		if result.policy, err = e.Placement(tx, result.file.ID); result.policy == nil {
			return result, err
		}
		if b := result.block; b.KeepUntil < now.Add(hold).UnixMilli() {
			b.Keep(tx, now.Add(2*hold))
		}
		condemned = tidy && result.block.Tidy(tx, now)
		return result, result.order(tx, candidates)
	})
	if condemned {
		e.Condemned.Ring()
	}
	if err == nil && result.policy != nil {
		err = e.Nodes.Learn(ctx, result.block.Replicas)
	}
	return result, err
}

func (m *muster) order(tx *dal.Tx, candidates []blocks.Target) error {
	for _, target := range candidates {
		deletion, err := ndbschema.Deletions.Get(tx, ndbschema.DeletionKey{Datanode: target.Datanode, BlockID: m.block.ID})
		switch {
		case err != nil:
			return err
		case m.block.IsOn(target.Datanode):
		case deletion == nil:
			m.block.Order(tx, target)
			m.ordered = append(m.ordered, target)
		case deletion.OrderedIn == 0 && m.block.WasWholeIn(deletion):
			m.block.Reprieve(tx, deletion)
		default:
			m.deleting = append(m.deleting, target.Datanode)
		}
	}
	return nil
}

// write makes copies that have been ordered, and records those that it could.
func (e *exodus) write(ctx context.Context, block blocks.Ref, targets []blocks.Target) error {
	var stamp int64
	content, err := dal.View(ctx, e.Runner, func(tx *dal.Tx) (content *contents.Content, err error) {
		content, stamp, err = contents.Get(tx, block.ID)
		return content, err
	})
	if content == nil || stamp != block.Stamp {
		return err
	}
	failures := make([]error, len(targets))
	var writes sync.WaitGroup
	for i, target := range targets {
		writes.Go(func() { failures[i] = e.send(ctx, block, content, target) })
	}
	writes.Wait()
	var written []blocks.Target
	for i, target := range targets {
		if failures[i] == nil {
			written = append(written, target)
		} else {
			e.failed = append(e.failed, target.Datanode)
		}
	}
	if err := errors.Join(failures...); err != nil && ctx.Err() == nil {
		e.Log.WithError(err).WithField("block", block.ID).Warn("cannot copy a small file's block to a datanode")
	}
	return e.Runner.Update(ctx, func(tx *dal.Tx) error {
		subjects, err := loadSubjects(tx, []int64{block.ID})
		if err == nil && subjects[0].stored() && subjects[0].ref() == block {
			for _, target := range written {
				subjects[0].block.Confirm(tx, target)
			}
		}
		return err
	})
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
