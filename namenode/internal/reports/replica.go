package reports

import (
	"herdfs/dal"
	"herdfs/ndbschema"
)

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
