package reports

import (
	"cmp"

	"herdfs/dal"
	"herdfs/namenode/internal/blocks"
	"herdfs/ndbschema"
)

// applyToBlock updates the block's row for this datanode.
func applyToBlock(tx *dal.Tx, storage ndbschema.Storage, change Change, l *listing) {
	switch key, old := l.key, l.replica; {
	case old != nil && old.Presumed && change.Stamp < old.Stamp && change.Stamp != 0:
		// The report is older than what a writer, or the primary of a recovery, has said.
	case change.Gone:
		// A replica that has moved to another of the node's volumes is not gone, and one that
		// is on order is not the one that went.
		if old != nil && old.Storage == storage.ID && old.State != ndbschema.Ordered {
			lose(tx, *old, l.unfinished)
		}
	case old == nil:
		ndbschema.Replicas.Insert(tx, &ndbschema.Replica{
			ReplicaKey: key, BlockID: change.BlockID, Storage: storage.ID, ReplicaStatus: change.ReplicaStatus, Replaces: change.Replaces,
			// A balancer's copy is in no pipeline. If a writer has gone on under the same stamp,
			// nothing else would tell it from the replicas that are.
			LeftOut: change.Replaces != 0, Corrupt: l.unfinished != nil,
		})
		blocks.RequestCheck(tx, change.BlockID)
	case old.State == ndbschema.Finalized && change.State == ndbschema.BeingWritten && change.Stamp == old.Stamp:
		// The report is older than what another namenode has stood in for.
	default:
		replica := *old
		replica.BlockID, replica.Storage = change.BlockID, storage.ID
		blocks.Restate(&replica, change.ReplicaStatus, false)
		// A whole report has no hints, and may come before or after the one that has.
		if replica.Replaces = cmp.Or(change.Replaces, replica.Replaces); replica == *old {
			return
		}
		ndbschema.Replicas.Put(tx, &replica)
		if replica.State != ndbschema.BeingWritten || replica.Stamp > old.Stamp { // The database may have lost that stamp.
			blocks.RequestCheck(tx, change.BlockID)
		}
	}
}

// lose takes a replica from its block. A datanode of the last pipeline stays on record while the
// block awaits a recovery or may need one: only a holder can find that nothing is left.
func lose(tx *dal.Tx, r ndbschema.Replica, unfinished *ndbschema.Block) {
	if unfinished != nil && (unfinished.Length > 0 || unfinished.Recovering) && r.Stamp >= unfinished.Stamp && !r.Corrupt && !r.LeftOut {
		r.State, r.Presumed = ndbschema.BeingWritten, true
		ndbschema.Replicas.Put(tx, &r)
		return
	}
	ndbschema.Replicas.Delete(tx, r.ReplicaKey)
	blocks.RequestCheck(tx, r.BlockID)
}
