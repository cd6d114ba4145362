package reports

import (
	"herdfs/dal"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/follow"
	"herdfs/ndbschema"
)

// An outcome is what others must hear once some changes are committed.
type outcome struct {
	finalizedIn []int64 // inode ids
	condemned   bool
}

// apply records changes to distinct blocks.
func (r *Recorder) apply(tx *dal.Tx, storage ndbschema.Storage, changes []Change) (result outcome, err error) {
	listings, err := findListings(tx, storage, changes)
	if err != nil {
		return result, err
	}
	deletionKeys := make([]ndbschema.DeletionKey, len(changes))
	for i, change := range changes {
		deletionKeys[i] = ndbschema.DeletionKey{Datanode: storage.Datanode, BlockID: change.BlockID}
	}
	deletions, err := ndbschema.Deletions.GetAll(tx, deletionKeys)
	if err != nil {
		return result, err
	}

	if err := findUnfinished(tx, changes, listings); err != nil {
		return result, err
	}
	if err := r.vacate(tx, storage, changes, listings, deletions); err != nil {
		return result, err
	}
	for i, change := range changes {
		if deletions[i] != nil {
			applyToDeletion(tx, storage, change, deletions[i])
			result.condemned = result.condemned || !change.Gone
		}
		if listings[i] == nil {
			continue
		}
		if deletions[i] == nil {
			applyToBlock(tx, storage, change, listings[i])
		} else if change.Gone {
			blocks.RequestCheck(tx, change.BlockID) // The datanode can take a copy again.
		}
		if !change.Gone && change.State == ndbschema.Finalized {
			result.finalizedIn = append(result.finalizedIn, listings[i].key.Inode)
		}
	}
	if err := applyToQuarantine(tx, storage, changes, listings, deletions); err != nil {
		return result, err
	}
	return result, r.enter(tx, storage.ID, changes)
}

// A listing is a block's row for one datanode, which is nil if it has none.
type listing struct {
	key     ndbschema.ReplicaKey
	replica *ndbschema.Replica
	// unfinished is the block, if a writer or a recovery has it. It is looked up only for a
	// balancer's copy, and for a replica that has gone unbidden.
	unfinished *ndbschema.Block
}

// findListings returns a listing for each change, or nil if no file has the block.
func findListings(tx *dal.Tx, storage ndbschema.Storage, changes []Change) ([]*listing, error) {
	blockIDs := make([]int64, len(changes))
	for i, change := range changes {
		blockIDs[i] = change.BlockID
	}
	refs, err := ndbschema.BlockRefs.GetAll(tx, blockIDs)
	if err != nil {
		return nil, err
	}
	keyOf := func(ref *ndbschema.BlockRef) ndbschema.ReplicaKey {
		return ndbschema.ReplicaKey{BlockKey: ref.Key, Datanode: storage.Datanode}
	}
	return follow.All(refs, keyOf, func(keys []ndbschema.ReplicaKey) ([]*listing, error) {
		replicas, err := ndbschema.Replicas.GetAll(tx, keys)
		listings := make([]*listing, len(replicas))
		for i, replica := range replicas {
			listings[i] = &listing{key: keys[i], replica: replica}
		}
		return listings, err
	})
}

// findUnfinished sets [listing.unfinished].
func findUnfinished(tx *dal.Tx, changes []Change, listings []*listing) error {
	var asked []*listing
	var keys []ndbschema.BlockKey
	for i, l := range listings {
		if l != nil && (changes[i].Replaces != 0 || changes[i].Gone && l.replica != nil) {
			asked, keys = append(asked, l), append(keys, l.key.BlockKey)
		}
	}
	rows, err := ndbschema.Blocks.GetAll(tx, keys)
	for i, b := range rows {
		if b != nil && !b.Committed {
			asked[i].unfinished = b
		}
	}
	return err
}

func applyToDeletion(tx *dal.Tx, storage ndbschema.Storage, change Change, deletion *ndbschema.Deletion) {
	switch {
	case !change.Gone:
		// The order may have come before the replica did, or named another stamp.
		if change.State != ndbschema.Finalized || change.Length != deletion.Length {
			deletion.Length = 0
		}
		deletion.Storage, deletion.Stamp, deletion.OrderedAt = storage.ID, change.Stamp, 0
		ndbschema.Deletions.Put(tx, deletion)
	case deletion.Storage == storage.ID:
		ndbschema.Deletions.Delete(tx, deletion.DeletionKey)
	}
}
