package quarantine

import (
	"context"
	"slices"

	"herdfs/dal"
	"herdfs/namenode/internal/follow"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

// review goes through q's replicas, and lets out those that have served their time
// or whose blocks have turned up. total is what [Warden.judge] gave.
func (w *Warden) review(ctx context.Context, q *ndbschema.Quarantine, total int64) error {
	var sum tally
	defer func() {
		if sum != (tally{}) {
			w.logFor(q.Datanode).WithField("condemned", sum.condemned).WithField("readmitted", sum.readmitted).Info("replicas left quarantine")
		}
	}()
	for after := (*ndbschema.QuarantineKey)(nil); ; {
		page, err := w.Replicas(ctx, q.Datanode, after, rowsPerStep)
		if len(page) == 0 || err != nil {
			return err
		}
		after = &page[len(page)-1].QuarantineKey
		blockIDs, err := w.candidates(ctx, q, page)
		if err != nil {
			return err
		}
		if len(blockIDs) == 0 {
			continue
		}
		step, err := dal.Update(ctx, w.Runner, func(tx *dal.Tx) (tally, error) { return w.settle(tx, q.Datanode, blockIDs, total) })
		if err != nil {
			return err
		}
		if step.condemned > 0 {
			w.Condemned.Ring()
		}
		sum = tally{sum.condemned + step.condemned, sum.readmitted + step.readmitted}
	}
}

// A tally counts the replicas that left a quarantine.
type tally struct{ condemned, readmitted int }

// candidates picks, without locks, the blocks of the replicas that may be able to leave.
func (w *Warden) candidates(ctx context.Context, q *ndbschema.Quarantine, page []ndbschema.QuarantinedReplica) ([]int64, error) {
	blockIDs := make([]int64, len(page))
	for i, r := range page {
		blockIDs[i] = r.BlockID
	}
	refs, err := dal.View(ctx, w.Runner, func(tx *dal.Tx) ([]*ndbschema.BlockRef, error) { return ndbschema.BlockRefs.GetAll(tx, blockIDs) })
	var picked []int64
	for i, ref := range refs {
		if ref != nil || (!q.Held() && w.Remaining(q, &page[i]) == 0) {
			picked = append(picked, blockIDs[i])
		}
	}
	return picked, err
}

// settle decides on the replicas of some blocks, under locks.
func (w *Warden) settle(tx *dal.Tx, datanode int64, blockIDs []int64, total int64) (t tally, _ error) {
	if keeps, err := namespace.KeepsReplicas(tx); keeps || err != nil {
		return t, err
	}
	ward, err := openWard(tx, datanode)
	if err != nil {
		return t, err
	}
	cases, err := readCases(ward, blockIDs)
	if err != nil {
		return t, err
	}
	// More may have come in since the judgement. The next one makes the hold.
	frozen := ward.Held() || w.excessive(&ward.Quarantine, total)
	for _, c := range cases {
		// A restored store issues the ids of the blocks that it lost again. The
		// stamp tells a namesake from the replica's own block.
		turnedUp := c.block != nil && c.block.Stamp == c.Stamp
		if !turnedUp && (frozen || w.Remaining(&ward.Quarantine, c.QuarantinedReplica) > 0) {
			continue
		}
		ward.discharge(c.QuarantinedReplica)
		switch {
		case c.condemned:
		case c.ref != nil:
			t.readmitted++
			if err := w.Readmit(tx, c.ref, datanode, c.Storage); err != nil {
				return t, err
			}
		default:
			t.condemned++
			ndbschema.Deletions.Put(tx, &ndbschema.Deletion{
				DeletionKey: ndbschema.DeletionKey(c.QuarantineKey), Storage: c.Storage, Stamp: c.Stamp, CondemnedAt: w.Now().UnixMilli(),
			})
		}
	}
	ward.save()
	return t, nil
}

// A replicaCase is a quarantined replica, and what else the store knows of its block's id.
type replicaCase struct {
	*ndbschema.QuarantinedReplica
	ref       *ndbschema.BlockRef
	block     *ndbschema.Block
	condemned bool
}

// readCases leaves out the blocks that are no longer in the ward.
func readCases(w *ward, blockIDs []int64) ([]replicaCase, error) {
	replicas, err := w.find(blockIDs)
	if err != nil {
		return nil, err
	}
	refs, err := ndbschema.BlockRefs.GetAll(w.tx, blockIDs)
	if err != nil {
		return nil, err
	}
	deletionKeys := make([]ndbschema.DeletionKey, len(blockIDs))
	for i, id := range blockIDs {
		deletionKeys[i] = ndbschema.DeletionKey{Datanode: w.Datanode, BlockID: id}
	}
	deletions, err := ndbschema.Deletions.GetAll(w.tx, deletionKeys)
	if err != nil {
		return nil, err
	}
	blocks, err := follow.All(refs, func(ref *ndbschema.BlockRef) ndbschema.BlockKey { return ref.Key },
		func(keys []ndbschema.BlockKey) ([]*ndbschema.Block, error) {
			return ndbschema.Blocks.GetAll(w.tx, keys)
		})
	if err != nil {
		return nil, err
	}
	cases := make([]replicaCase, len(blockIDs))
	for i, ref := range refs {
		cases[i] = replicaCase{QuarantinedReplica: replicas[i], ref: ref, block: blocks[i], condemned: deletions[i] != nil}
	}
	return slices.DeleteFunc(cases, func(c replicaCase) bool { return c.QuarantinedReplica == nil }), nil
}
