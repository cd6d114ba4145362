package reports

import (
	"herdfs/dal"
	"herdfs/ndbschema"
)

// An outcome is what others must hear once some changes are committed.
type outcome struct {
	finalizedIn []int64 // inode ids
	condemned   bool
}

// apply records changes to distinct blocks.
func apply(tx *dal.Tx, storage ndbschema.Storage, changes []Change) (result outcome, err error) {
	blockIDs := make([]int64, len(changes))
	for i, change := range changes {
		blockIDs[i] = change.BlockID
	}
	refs, err := ndbschema.BlockRefs.GetAll(tx, blockIDs)
	if err != nil {
		return result, err
	}
	var replicaKeys []ndbschema.ReplicaKey
	deletionKeys := make([]ndbschema.DeletionKey, len(changes))
	for i, ref := range refs {
		deletionKeys[i] = ndbschema.DeletionKey{Datanode: storage.Datanode, BlockID: blockIDs[i]}
		if ref != nil {
			replicaKeys = append(replicaKeys, ndbschema.ReplicaKey{BlockKey: ref.Key, Datanode: storage.Datanode})
		}
	}
	replicas, err := ndbschema.Replicas.GetAll(tx, replicaKeys)
	if err != nil {
		return result, err
	}
	deletions, err := ndbschema.Deletions.GetAll(tx, deletionKeys)
	if err != nil {
		return result, err
	}

	for i, change := range changes {
		applyToStorage(tx, storage, change)
		if deletions[i] != nil {
			applyToDeletion(tx, storage, change, deletions[i])
			result.condemned = result.condemned || !change.Gone
		}
		if refs[i] == nil {
			continue
		}
		key, replica := replicaKeys[0], replicas[0]
		replicaKeys, replicas = replicaKeys[1:], replicas[1:]
		if deletions[i] == nil {
			applyToBlock(tx, storage, change, key, replica)
		}
		if !change.Gone && change.State == ndbschema.Finalized {
			result.finalizedIn = append(result.finalizedIn, key.Inode)
		}
	}
	return result, nil
}

func applyToStorage(tx *dal.Tx, storage ndbschema.Storage, change Change) {
	key := ndbschema.ReportedKey{Storage: storage.ID, BlockID: change.BlockID}
	if change.Gone {
		ndbschema.ReportedReplicas.Delete(tx, key)
	} else {
		ndbschema.ReportedReplicas.Put(tx, &ndbschema.ReportedReplica{ReportedKey: key, ReplicaStatus: change.ReplicaStatus})
	}
}

// applyToBlock updates the block's row for this datanode, which is old or nil.
func applyToBlock(tx *dal.Tx, storage ndbschema.Storage, change Change, key ndbschema.ReplicaKey, old *ndbschema.Replica) {
	replica := &ndbschema.Replica{ReplicaKey: key, BlockID: change.BlockID, Storage: storage.ID, ReplicaStatus: change.ReplicaStatus}
	switch {
	case old != nil && old.Presumed && change.Stamp < old.Stamp && change.Stamp != 0:
		// The report is older than what a writer, or the primary of a recovery, has said.
	case change.Gone:
		// A replica that has moved to another of the node's volumes is not gone.
		if old != nil && old.Storage == storage.ID {
			ndbschema.Replicas.Delete(tx, key)
		}
	case old == nil:
		ndbschema.Replicas.Insert(tx, replica)
	case old.State == ndbschema.Finalized && change.State == ndbschema.BeingWritten && change.Stamp == old.Stamp:
		// The report is older than what another namenode has stood in for.
	default:
		if old.Stamp == change.Stamp {
			replica.Corrupt, replica.LeftOut = old.Corrupt, old.LeftOut
		}
		if *replica != *old {
			ndbschema.Replicas.Put(tx, replica)
		}
	}
}

func applyToDeletion(tx *dal.Tx, storage ndbschema.Storage, change Change, deletion *ndbschema.Deletion) {
	switch {
	case !change.Gone:
		// The order may have come before the replica did, or named another stamp.
		deletion.Storage, deletion.Stamp, deletion.OrderedAt = storage.ID, change.Stamp, 0
		ndbschema.Deletions.Put(tx, deletion)
	case deletion.Storage == storage.ID:
		ndbschema.Deletions.Delete(tx, deletion.DeletionKey)
	}
}
