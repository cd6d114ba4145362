package blocks

import (
	"slices"

	"herdfs/dal"
	"herdfs/ndbschema"
)

// replicaOn returns the row of b for a datanode, or nil.
func (b *Block) replicaOn(datanode int64) *ndbschema.Replica {
	if i := slices.IndexFunc(b.Replicas, func(r ndbschema.Replica) bool { return r.Datanode == datanode }); i >= 0 {
		return &b.Replicas[i]
	}
	return nil
}

func (b *Block) replicaAt(target Target, status ndbschema.ReplicaStatus) ndbschema.Replica {
	r := target.Replica()
	r.BlockKey, r.BlockID, r.ReplicaStatus = b.BlockKey, b.ID, status
	return r
}

// List gives b a replica, in place of any that it has on that datanode.
func (b *Block) List(tx *dal.Tx, r ndbschema.Replica) {
	if old := b.replicaOn(r.Datanode); old != nil {
		*old = r
		ndbschema.Replicas.Put(tx, &r)
	} else {
		b.Replicas = append(b.Replicas, r)
		ndbschema.Replicas.Insert(tx, &r)
	}
}

// presume records that targets have b in some status, before they have said so.
func (b *Block) presume(tx *dal.Tx, targets []Target, status ndbschema.ReplicaStatus) {
	for _, target := range targets {
		switch old := b.replicaOn(target.Datanode); {
		case old == nil:
			replica := b.replicaAt(target, status)
			replica.Presumed = true
			b.List(tx, replica)
		case old.Stamp < status.Stamp, status.State == ndbschema.Finalized && old.ReplicaStatus != status:
			Restate(old, status, true)
			ndbschema.Replicas.Put(tx, old)
		}
	}
}

// restampFinished gives a committed block the stamp under which holders have all of it. The
// caller stores the block and its file.
func (b *Block) restampFinished(tx *dal.Tx, file *ndbschema.Inode, stamp int64, holders []Target) {
	if b.Stamp, b.Resumed = stamp, false; b.Index == file.BlockCount-1 {
		file.LastStamp = stamp
	}
	b.presume(tx, holders, ndbschema.ReplicaStatus{Stamp: stamp, Length: b.Length, State: ndbschema.Finalized})
}

// Order notes that a copy of b is about to be made, so that b takes it along if it is
// deleted meanwhile.
func (b *Block) Order(tx *dal.Tx, target Target) ndbschema.Replica {
	r := b.replicaAt(target, ndbschema.ReplicaStatus{Stamp: b.Stamp, State: ndbschema.Ordered})
	b.List(tx, r)
	return r
}

// Reprieve gives b back a replica that was condemned, and takes that off the queue.
func (b *Block) Reprieve(tx *dal.Tx, deletion *ndbschema.Deletion) {
	r := b.replicaAt(Target{deletion.Datanode, deletion.Storage},
		ndbschema.ReplicaStatus{Stamp: deletion.Stamp, Length: deletion.Length, State: ndbschema.Finalized})
	// An earlier order may yet be carried out. The replica can be read and copied, but not counted on.
	r.Presumed = deletion.Presumed || deletion.OrderedIn != 0
	r.LeftOut = !b.Committed
	ndbschema.Deletions.Delete(tx, deletion.DeletionKey)
	b.List(tx, r)
	RequestCheck(tx, b.ID)
}
