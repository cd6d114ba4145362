package mover

import (
	"context"
	"errors"
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/internal/blockio"
	"herdfs/internal/panics"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/contents"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/placement"
	"herdfs/ndbschema"
)

const (
	// patience bounds the wait for datanodes that will soon be able to take a copy, when there
	// are too few others. It allows for a few heartbeats.
	patience = 15 * time.Second
	poll     = 50 * time.Millisecond
	// maxAttempts bounds the search for datanodes that work.
	maxAttempts = 6
	// A datanode that refuses may be busy with the copy of a rival that has been overtaken. It
	// is asked again in this many attempts, after a pause that grows by refusalPause.
	forgivingAttempts = 3
	refusalPause      = 300 * time.Millisecond
	// hold is how long copies are kept for the operation that is to release their block.
	hold = 2 * time.Minute
)

// CopyOut writes a stored block to as many datanodes as its file asks for, or as it can. The
// block stays in the store, so unless it is then released to the copies they are freed again.
// They are void if the block has changed or gone, or if a rival has begun on it.
//
// No replica that the block already has is counted on: it may have been lost, or an order to
// delete it may be on its way. The copies have a stamp that no such order names.
func (m *Mover) CopyOut(ctx context.Context, blockID int64) (blocks.Copies, error) {
	e := &exodus{Mover: m, deadline: time.Now().Add(patience), copies: blocks.Copies{BlockID: blockID}}
	for ; e.attempt < maxAttempts; e.attempt++ {
		targets, err := e.awaitTargets(ctx)
		if len(targets) == 0 {
			return blocks.Copies{}, err
		}
		content, err := e.order(ctx, targets)
		if content == nil {
			return blocks.Copies{}, err
		}
		refused := e.write(ctx, content, targets)
		if len(e.copies.Holders) == len(targets) {
			break
		}
		if refused {
			if err := sleep(ctx, time.Duration(e.attempt+1)*refusalPause); err != nil {
				return blocks.Copies{}, err
			}
		}
	}
	if len(e.copies.Holders) == 0 {
		return blocks.Copies{}, e.refusal()
	}
	return e.copies, nil
}

// An exodus is the attempts of one call to copy a block out.
type exodus struct {
	*Mover
	attempt int
	// deadline ends all waiting for more datanodes.
	deadline time.Time
	// copies are those of the latest attempt.
	copies blocks.Copies
	// failed are the datanodes that could not be written to.
	failed []int64
}

func (e *exodus) refusal() error {
	return fault.Failed.Errorf("block %d is in the metadata store, and no datanode could take a copy of it", e.copies.BlockID)
}

// load returns the block, or nil if there is nothing more for e to do.
func (e *exodus) load(tx *dal.Tx) (*subject, error) {
	subjects, err := loadSubjects(tx, []int64{e.copies.BlockID})
	if err != nil || !subjects[0].stored() || (e.copies.Stamp != 0 && e.copies.Stamp != subjects[0].block.IssuedStamp) {
		return nil, err
	}
	return &subjects[0], nil
}

// A choice is where the copies could go just now.
type choice struct {
	targets []blocks.Target
	// premature means that they are too few, and that there will soon be more.
	premature bool
}

func (e *exodus) awaitTargets(ctx context.Context) ([]blocks.Target, error) {
	for {
		roster := e.Nodes.Roster()
		chosen, err := dal.View(ctx, e.Runner, func(tx *dal.Tx) (*choice, error) { return e.choose(tx, roster) })
		switch {
		case chosen == nil:
			return nil, err
		case chosen.premature && time.Now().Before(e.deadline):
		case len(chosen.targets) == 0:
			return nil, e.refusal()
		default:
			return chosen.targets, nil
		}
		if err := sleep(ctx, poll); err != nil {
			return nil, err
		}
	}
}

// choose prefers the datanodes that have replicas, whose places the copies then take.
func (e *exodus) choose(tx *dal.Tx, roster datanodes.Roster) (*choice, error) {
	s, err := e.load(tx)
	if s == nil {
		return nil, err
	}
	policy, err := e.Placement(tx, s.file.ID)
	if policy == nil {
		return nil, err
	}
	var kept []ndbschema.Replica
	var targets []blocks.Target
	barred := slices.Clone(e.failed)
	for _, r := range s.block.Replicas {
		if roster.Dependable(r) && !slices.Contains(e.failed, r.Datanode) && int64(len(kept)) < s.file.Replication {
			kept, targets = append(kept, r), append(targets, blocks.Target{Datanode: r.Datanode, Storage: r.Storage})
		}
		barred = append(barred, r.Datanode)
	}
	// Some of Apache's datanodes delete a replica's files a while after they have forgotten it,
	// by names that the copy's would share.
	underWay := func(d *ndbschema.Deletion) bool { return roster.Recent(time.UnixMilli(d.OrderedAt)) }
	more, avoided, err := blocks.AvoidDeletions(tx, s.block.ID, underWay, func(deleting []int64) ([]blocks.Target, error) {
		return placement.Choose(roster, placement.Request{
			Repair: true, Replication: s.file.Replication - int64(len(kept)), BlockSize: s.block.Length, Policy: policy,
			Existing: placement.Sites(roster, kept), Barred: slices.Concat(barred, deleting),
		})
	})
	targets = append(targets, more...)
	short := int64(len(targets)) < s.file.Replication
	return &choice{targets, short && (avoided || slices.ContainsFunc(roster.Nodes, roster.Awaited))}, err
}

// order begins an attempt, and returns what it is to write.
func (e *exodus) order(ctx context.Context, targets []blocks.Target) (*contents.Content, error) {
	now := e.Now()
	var stamp int64
	var cut bool
	content, err := dal.Update(ctx, e.Runner, func(tx *dal.Tx) (*contents.Content, error) {
		s, err := e.load(tx)
		if s == nil {
			return nil, err
		}
		if stamp, err = s.block.OrderCopies(tx, targets, now, now.Add(hold)); err != nil {
			return nil, err
		}
		cut = s.block.HasStaleReplica()
		return contents.Of(tx, &s.block.Block)
	})
	e.copies.Stamp, e.copies.Holders = stamp, nil
	if content == nil || !cut {
		return content, err
	}
	// The copies take the place of replicas from before a truncate. A database that restarted
	// without that, and without having taken the block in, would want those back.
	if s, err := dal.UpdateDurably(ctx, e.Runner, e.load); s == nil {
		return nil, err
	}
	return content, nil
}

// write reports whether a datanode has refused, and is to be asked again.
func (e *exodus) write(ctx context.Context, content *contents.Content, targets []blocks.Target) (refused bool) {
	failures := make([]error, len(targets))
	var writes panics.WaitGroup
	for i, target := range targets {
		writes.Go(func() {
			failures[i] = e.send(ctx, blocks.Ref{ID: e.copies.BlockID, Stamp: e.copies.Stamp}, content, target)
		})
	}
	writes.Wait()
	for i, target := range targets {
		switch _, answered := errors.AsType[*blockio.RefusedError](failures[i]); {
		case failures[i] == nil:
			e.copies.Holders = append(e.copies.Holders, target)
		case answered && e.attempt < forgivingAttempts:
			refused = true
		default:
			e.failed = append(e.failed, target.Datanode)
		}
	}
	if err := errors.Join(failures...); err != nil && ctx.Err() == nil {
		e.Log.WithError(err).WithField("block", e.copies.BlockID).Warn("cannot copy a small file's block to a datanode")
	}
	return refused
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
