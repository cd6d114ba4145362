package reports

import (
	"herdfs/dal"
	"herdfs/namenode/internal/blocks"
	"herdfs/ndbschema"
)

// applyToBlock updates the block's row for this datanode, which is old or nil.
func applyToBlock(tx *dal.Tx, storage ndbschema.Storage, change Change, key ndbschema.ReplicaKey, old *ndbschema.Replica) {
	switch {
	case old != nil && old.Presumed && change.Stamp < old.Stamp && change.Stamp != 0:
		// The report is older than what a writer, or the primary of a recovery, has said.
	case change.Gone:
		// A replica that has moved to another of the node's volumes is not gone, and one that
		// is on order is not the one that went.
		if old != nil && old.Storage == storage.ID && old.State != ndbschema.Ordered {
			ndbschema.Replicas.Delete(tx, key)
			blocks.RequestCheck(tx, change.BlockID)
		}
	case old == nil:
		ndbschema.Replicas.Insert(tx, &ndbschema.Replica{ReplicaKey: key, BlockID: change.BlockID, Storage: storage.ID, ReplicaStatus: change.ReplicaStatus})
		blocks.RequestCheck(tx, change.BlockID)
	case old.State == ndbschema.Finalized && change.State == ndbschema.BeingWritten && change.Stamp == old.Stamp:
		// The report is older than what another namenode has stood in for.
	default:
		replica := *old
		replica.BlockID, replica.Storage = change.BlockID, storage.ID
		if blocks.Restate(&replica, change.ReplicaStatus, false); replica == *old {
			return
		}
		ndbschema.Replicas.Put(tx, &replica)
		if replica.State != ndbschema.BeingWritten {
			blocks.RequestCheck(tx, change.BlockID)
		}
	}
}
