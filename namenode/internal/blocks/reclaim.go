package blocks

import (
	"time"

	"herdfs/dal"
	"herdfs/ndbschema"
)

// Reclaim removes up to limit replicas and blocks of a deleted file, and reports
// whether that was the last of them.
func Reclaim(tx *dal.Tx, inode int64, limit int, now time.Time) (done bool, err error) {
	replicas, err := ndbschema.Replicas.Scan(tx, dal.Page[ndbschema.ReplicaKey]{Partition: inode, Limit: limit})
	if err != nil {
		return false, err
	}
	condemn(tx, replicas, now)
	if len(replicas) == limit {
		return false, nil
	}
	// A block goes only when it has no replica left: after that no report can
	// give it one.
	rows, err := ndbschema.Blocks.Scan(tx, dal.Page[ndbschema.BlockKey]{Partition: inode, Limit: limit})
	for i := range rows {
		if err := dropContent(tx, &rows[i]); err != nil {
			return false, err
		}
		remove(tx, &rows[i])
	}
	return len(rows) < limit, err
}

func remove(tx *dal.Tx, b *ndbschema.Block) {
	ndbschema.Blocks.Delete(tx, b.BlockKey)
	ndbschema.BlockRefs.Delete(tx, b.ID)
	discharge(tx, b)
	if b.Recovering {
		ndbschema.Recoveries.Delete(tx, b.BlockKey)
	}
}

// condemn takes replicas from their block, and queues them for deletion.
func condemn(tx *dal.Tx, replicas []ndbschema.Replica, now time.Time) {
	for _, r := range replicas {
		sentence(tx, r, 0, now)
	}
}

// Shed is [condemn] for a replica that a block can do without. If it is whole, the block
// may yet take it back.
func (b *Block) Shed(tx *dal.Tx, r ndbschema.Replica, now time.Time) {
	if b.sound(r) {
		sentence(tx, r, r.Length, now)
	} else {
		sentence(tx, r, 0, now)
	}
}

func sentence(tx *dal.Tx, r ndbschema.Replica, wholeLength int64, now time.Time) {
	ndbschema.Replicas.Delete(tx, r.ReplicaKey)
	ndbschema.Deletions.Put(tx, &ndbschema.Deletion{
		DeletionKey: ndbschema.DeletionKey{Datanode: r.Datanode, BlockID: r.BlockID},
		Storage:     r.Storage,
		Stamp:       r.Stamp,
		CondemnedAt: now.UnixMilli(),
		Length:      wholeLength,
		Presumed:    r.Presumed,
	})
}

// AvoidCondemned returns the targets that choose gives, once none of them is to delete the
// block: that order would take the new replica with it. It bars those that are, and says so.
func AvoidCondemned(tx *dal.Tx, blockID int64, choose Chooser) (targets []Target, avoided bool, err error) {
	return AvoidDeletions(tx, blockID, func(*ndbschema.Deletion) bool { return true }, choose)
}

// A Chooser picks targets on any datanodes but some.
type Chooser func(barred []int64) ([]Target, error)

// AvoidDeletions is [AvoidCondemned] for just the deletions that matter.
func AvoidDeletions(tx *dal.Tx, blockID int64, matters func(*ndbschema.Deletion) bool, choose Chooser) (targets []Target, avoided bool, err error) {
	var barred []int64
	for {
		if targets, err = choose(barred); err != nil {
			return nil, false, err
		}
		keys := make([]ndbschema.DeletionKey, len(targets))
		for i, target := range targets {
			keys[i] = ndbschema.DeletionKey{Datanode: target.Datanode, BlockID: blockID}
		}
		deletions, err := ndbschema.Deletions.GetAll(tx, keys)
		known := len(barred)
		for _, deletion := range deletions {
			if deletion != nil && matters(deletion) {
				barred = append(barred, deletion.Datanode)
			}
		}
		if len(barred) == known {
			return targets, known > 0, err
		}
	}
}
