package tablecheck

import (
	"herdfs/dal"
	"herdfs/ndbschema"
)

// A blockSum is what an inode says of its blocks.
type blockSum struct{ Count, Size, LastStamp int64 }

func sumOf(file *ndbschema.Inode) blockSum {
	return blockSum{file.BlockCount, file.Size, file.LastStamp}
}

func checkBlockSum(l *look, key ndbschema.InodeKey, id int64) {
	var counted blockSum
	want := recount(l, ndbschema.Blocks, func(r *reading, after *ndbschema.BlockKey) (blockSum, []ndbschema.Block) {
		file := get(r, ndbschema.Inodes, key)
		if file == nil || file.ID != id {
			return blockSum{}, nil
		}
		r.note(file.Version)
		return sumOf(file), scan(r, ndbschema.Blocks, dal.Page[ndbschema.BlockKey]{Partition: id, After: after, Limit: pageSize})
	}, func(b *ndbschema.Block) {
		if b.Index != counted.Count {
			l.failf("blocks: inode %d has index %d where %d is due", id, b.Index, counted.Count)
		}
		counted = blockSum{counted.Count + 1, counted.Size + b.Length, b.Stamp}
	})
	expect(&l.findings, "blocks", id, counted, want)
}

// blockByID returns the block with an id, or nil.
func blockByID(r *reading, id int64) *ndbschema.Block {
	ref := get(r, ndbschema.BlockRefs, id)
	if ref == nil {
		return nil
	}
	if b := get(r, ndbschema.Blocks, ref.Key); b != nil && b.ID == id {
		r.note(b.IssuedStamp ^ b.KeepUntil)
		return b
	}
	return nil
}

func checkBlock(r *reading, b *ndbschema.Block) {
	file := inodeByID(r, b.Inode)
	switch {
	case file == nil && isDetached(r, b.Inode):
	case file == nil || b.Index >= file.BlockCount:
		r.failf("blocks: %d has no block at index %d, where %d is", b.Inode, b.Index, b.ID)
	default:
		checkProgress(r, file, b)
	}
	if ref := need(r, ndbschema.BlockRefs, b.ID); ref != nil && ref.Key != b.BlockKey {
		if other := blockByID(r, b.ID); other != nil {
			r.failf("blocks: %+v and %+v share the id %d", other.BlockKey, b.BlockKey, b.ID)
		} else {
			expect(&r.findings, "block_ids", b.ID, ref.Key, b.BlockKey)
		}
	}
	if b.Recovering && get(r, ndbschema.Recoveries, b.BlockKey) == nil {
		r.failf("recoveries: block %d is recovering, and has nothing", b.ID)
	}
	if b.Ailing && get(r, ndbschema.Repairs, b.ID) == nil {
		r.failf("repairs: block %d is ailing, and has nothing", b.ID)
	}
	if b.Ailing && !b.Committed {
		r.failf("blocks: %d is being written, and repaired", b.ID)
	}
	if b.Tier != ndbschema.OnDatanodes {
		checkStored(r, file, b)
	}
}

// checkProgress checks what writers and recoveries leave in a block.
func checkProgress(r *reading, file *ndbschema.Inode, b *ndbschema.Block) {
	isLast := b.Index == file.BlockCount-1
	var reserved int64
	if !b.Committed {
		reserved = max(0, file.BlockSize-b.Length)
	}
	switch {
	case !b.Committed && (!isLast || !file.Open):
		r.failf("blocks: %d is not committed, and is not the last of an open file", b.ID)
	case !b.Committed && b.Settled:
		r.failf("blocks: %+v is both finished and not", *b)
	case b.Stamp > b.IssuedStamp:
		r.failf("blocks: %d has a stamp that was never issued", b.ID)
	case isLast && file.Reserved != reserved:
		r.failf("inode %d has %d bytes reserved, want %d", file.ID, file.Reserved, reserved)
	}
}

func checkBlockRef(r *reading, ref *ndbschema.BlockRef) {
	if blockByID(r, ref.ID) == nil {
		r.failf("block_ids: %d has %+v, where there is no such block", ref.ID, ref.Key)
	}
}

func checkReplica(r *reading, replica *ndbschema.Replica) {
	if b := get(r, ndbschema.Blocks, replica.BlockKey); b == nil || b.ID != replica.BlockID {
		r.failf("replicas: %+v has no block", *replica)
	}
	if get(r, ndbschema.Deletions, ndbschema.DeletionKey{Datanode: replica.Datanode, BlockID: replica.BlockID}) != nil {
		r.failf("replicas: block %d on datanode %d is in use, and condemned", replica.BlockID, replica.Datanode)
	}
}

func checkRecovery(r *reading, recovery *ndbschema.Recovery) {
	switch b := valueOf(get(r, ndbschema.Blocks, recovery.BlockKey)); {
	case !b.Recovering:
		r.failf("recoveries: %+v has no block that is recovering", recovery.BlockKey)
	case recovery.Stamp != 0 && (recovery.Stamp != b.IssuedStamp || recovery.Stamp <= b.Stamp):
		r.failf("recoveries: block %d is being recovered under %d, which is not its newest stamp", b.ID, recovery.Stamp)
	case b.Committed && recovery.TruncateTo != b.Length, !b.Committed && recovery.TruncateTo != 0 && recovery.TruncateTo >= b.Length:
		r.failf("recoveries: block %d has %d bytes, and is to be cut to %d", b.ID, b.Length, recovery.TruncateTo)
	}
}

func checkRepair(r *reading, repair *ndbschema.Repair) {
	if !valueOf(blockByID(r, repair.BlockID)).Ailing {
		r.failf("repairs: %d is no block that is ailing", repair.BlockID)
	}
}
