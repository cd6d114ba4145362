package reports

import (
	"context"
	"slices"
	"sync"

	"herdfs/dal"
	"herdfs/namenode/internal/blocks"
	"herdfs/ndbschema"
)

// overheardBlocks is how many blocks a generation of [overheard] holds. It need
// only outlast the change of a datanode's owner.
const overheardBlocks = 1 << 16

// overheard remembers the latest finalized replicas that were not this namenode's
// to store. It forgets in generations.
type overheard struct {
	mu         sync.Mutex
	young, old map[int64][]receipt // by block
}

// A receipt says that a storage has finalized a replica.
type receipt struct {
	datanode, storage int64
	ndbschema.ReplicaStatus
}

func (o *overheard) note(storage ndbschema.Storage, changes []Change) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, change := range changes {
		receipts := slices.DeleteFunc(o.take(change.BlockID), func(r receipt) bool { return r.storage == storage.ID })
		if !change.Gone && change.State == ndbschema.Finalized {
			receipts = append(receipts, receipt{storage.Datanode, storage.ID, change.ReplicaStatus})
		}
		if len(receipts) == 0 {
			continue
		}
		if o.young == nil || len(o.young) >= overheardBlocks {
			o.old, o.young = o.young, map[int64][]receipt{}
		}
		o.young[change.BlockID] = receipts
	}
}

// take removes and returns the receipts of a block.
func (o *overheard) take(blockID int64) []receipt {
	receipts := slices.Concat(o.old[blockID], o.young[blockID])
	delete(o.old, blockID)
	delete(o.young, blockID)
	return receipts
}

func (o *overheard) of(blockID int64) []receipt {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.Concat(o.old[blockID], o.young[blockID])
}

// Overhear notes changes that another namenode is to store.
func (r *Recorder) Overhear(storage ndbschema.Storage, changes []Change) {
	r.overheard.note(storage, changes)
}

// StandIn finalizes the replicas of a block that were overheard to be so, for a
// writer that would otherwise wait until their datanodes have a working owner. It
// adds no replica, so it cannot bring back one that the owner knows to be gone.
func (r *Recorder) StandIn(ctx context.Context, block *ndbschema.Block) error {
	receipts := r.overheard.of(block.ID)
	if len(receipts) == 0 {
		return nil
	}
	keys := make([]ndbschema.ReplicaKey, len(receipts))
	for i, heard := range receipts {
		keys[i] = ndbschema.ReplicaKey{BlockKey: block.BlockKey, Datanode: heard.datanode}
	}
	finalized, err := dal.Update(ctx, r.runner, func(tx *dal.Tx) (finalized bool, _ error) {
		for i, heard := range receipts {
			replica, err := ndbschema.Replicas.Get(tx, keys[i])
			if err != nil {
				return false, err
			}
			if replica != nil && replica.BlockID == block.ID && replica.State == ndbschema.BeingWritten && replica.Stamp <= heard.Stamp {
				replica.Storage = heard.storage
				blocks.Restate(replica, heard.ReplicaStatus, true)
				ndbschema.Replicas.Put(tx, replica)
				finalized = true
			}
		}
		return finalized, nil
	})
	if finalized {
		r.arrivals.Announce(block.Inode)
	}
	return err
}
