package undelete

import (
	"context"
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/datanodes"
	"herdfs/ndbschema"
)

// Room that is already on its way must not be made a second time, whether it comes of an
// earlier round, another namenode's, an expiry or a purge. So a round first waits for it.

const (
	pollsPerBeat = 4
	// stuckAfter is when a queue of reclaims that has not moved is no longer waited for.
	stuckAfter = 5 * time.Minute
)

// awaitFreed returns once heartbeats have told what some volumes have free without all that was
// to be reclaimed.
func (k *Keeper) awaitFreed(ctx context.Context, volumes []int64) error {
	if err := k.awaitReclaimed(ctx); err != nil {
		return err
	}
	roster := k.Roster()
	nodes := holdersOf(roster, volumes)
	err := k.awaitEach(ctx, nodes, func(node *datanodes.Node) (bool, error) { return k.hasDeleted(ctx, node, roster.Now) })
	if err != nil {
		return err
	}
	deleted := k.Roster().Now
	return k.awaitEach(ctx, nodes, func(node *datanodes.Node) (bool, error) { return node.Heard.After(deleted), nil })
}

func holdersOf(roster datanodes.Roster, volumes []int64) (nodes []int64) {
	slices.Sort(volumes)
	for _, node := range roster.Nodes {
		if slices.ContainsFunc(node.Storages, func(s datanodes.Storage) bool { _, found := slices.BinarySearch(volumes, s.ID); return found }) {
			nodes = append(nodes, node.ID)
		}
	}
	return nodes
}

// awaitReclaimed returns once the queue of reclaims is empty. If it never is, room is being
// made as fast as it can be.
func (k *Keeper) awaitReclaimed(ctx context.Context) error {
	var head []ndbschema.Reclaim
	var moved time.Time
	return k.await(ctx, func() (bool, error) {
		queued, err := dal.View(ctx, k.runner, func(tx *dal.Tx) ([]ndbschema.Reclaim, error) { return ndbschema.Reclaims.Browse(tx, nil, page) })
		now := k.Namespace.Now()
		if !slices.Equal(queued, head) {
			head, moved = queued, now
		}
		return len(queued) == 0 || now.Sub(moved) >= stuckAfter, err
	})
}

// hasDeleted reports whether a datanode has deleted the replicas that were condemned by some
// time. It may never answer an order for one that it lacks.
func (k *Keeper) hasDeleted(ctx context.Context, node *datanodes.Node, by time.Time) (bool, error) {
	roster := k.Roster()
	for deletion, err := range ndbschema.Deletions.Partition(ctx, k.runner, node.ID) {
		if err != nil {
			return false, err
		}
		unanswered := deletion.OrderedAt != 0 && roster.Now.Sub(time.UnixMilli(deletion.OrderedAt)) > roster.Timeouts.Stale
		if deletion.CondemnedAt <= by.UnixMilli() && !unanswered {
			return false, nil
		}
	}
	return true, nil
}

// awaitEach waits for something to hold of each of some datanodes, for as long as it takes writes.
func (k *Keeper) awaitEach(ctx context.Context, nodes []int64, holds func(*datanodes.Node) (bool, error)) error {
	for _, id := range nodes {
		err := k.await(ctx, func() (bool, error) {
			roster := k.Roster()
			if node := roster.Find(id); node != nil && roster.Ready(node) {
				return holds(node)
			}
			return true, nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (k *Keeper) await(ctx context.Context, holds func() (bool, error)) error {
	pause := min(k.Roster().Timeouts.Beat/pollsPerBeat, time.Second)
	for {
		if done, err := holds(); done || err != nil {
			return err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
