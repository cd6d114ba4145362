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
