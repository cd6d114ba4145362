package blocks

import (
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/contents"
	"herdfs/ndbschema"
)

// A small block may be in the store, and then needs no replica. It keeps its id and stamp
// wherever it is. Each way, one transaction changes its tier, at a time when both places have
// the bytes, and the place that it has left is emptied afterwards.

// Stored reports whether the store has the bytes of b.
func (b *Block) Stored() bool { return b.Tier != ndbschema.OnDatanodes }

// MayStore reports whether a file is of a shape that the store holds, whatever its size.
func MayStore(file *ndbschema.Inode) bool {
	return file.BlockCount == 1 && !file.Has(ndbschema.Outgrown)
}

// RequestMove has a block taken into the store at some time, if it is then fit for that.
func RequestMove(tx *dal.Tx, blockID int64, at time.Time) {
	ndbschema.Moves.Put(tx, &ndbschema.Move{DueAt: at.UnixMilli(), BlockID: blockID, Inward: true})
}

// RequestReview has a stored block sent to datanodes at some time, or else lose its replicas,
// whichever is then due.
func RequestReview(tx *dal.Tx, blockID int64, at time.Time) {
	ndbschema.Moves.Put(tx, &ndbschema.Move{DueAt: at.UnixMilli(), BlockID: blockID})
}

// AddStored gives a file that has no block one that is in the store. The caller stores the file.
func AddStored(tx *dal.Tx, file *ndbschema.Inode, id int64, tier ndbschema.Tier, content *contents.Content, now time.Time) error {
	b := newBlock(file, id, now)
	b.Length, b.Committed, b.Tier = content.Size(), true, tier
	insert(tx, file, b)
	return contents.Insert(tx, b, content)
}

// Store takes a complete block into the store. Its replicas stay until a given time, for the
// readers that have been told of them.
func (b *Block) Store(tx *dal.Tx, tier ndbschema.Tier, content *contents.Content, keepUntil time.Time) error {
	b.Tier = tier
	discharge(tx, &b.Block)
	b.Keep(tx, keepUntil)
	return contents.Insert(tx, &b.Block, content)
}

// Keep sets the time at which a stored block loses its replicas.
func (b *Block) Keep(tx *dal.Tx, until time.Time) {
	b.KeepUntil = until.UnixMilli()
	ndbschema.Blocks.Put(tx, &b.Block)
	RequestReview(tx, b.ID, until)
}

// Free takes the replicas from a stored block if their time is up, and reports whether it
// has condemned any.
func (b *Block) Free(tx *dal.Tx, now time.Time) bool {
	return now.UnixMilli() >= b.KeepUntil && b.shedIf(tx, now, func(ndbschema.Replica) bool { return true })
}

// Tidy is [Block.Free] for just the replicas that are not whole, and at any time.
func (b *Block) Tidy(tx *dal.Tx, now time.Time) bool {
	return b.shedIf(tx, now, func(r ndbschema.Replica) bool { return !b.sound(r) })
}

func (b *Block) shedIf(tx *dal.Tx, now time.Time, unwanted func(ndbschema.Replica) bool) (condemned bool) {
	b.Replicas = slices.DeleteFunc(b.Replicas, func(r ndbschema.Replica) bool {
		switch {
		case !unwanted(r):
			return false
		case r.State == ndbschema.Ordered: // If it comes after all, its report adds it again.
			ndbschema.Replicas.Delete(tx, r.ReplicaKey)
		default:
			b.Shed(tx, r, now)
			condemned = true
		}
		return true
	})
	return condemned
}

// Copies returns the sound replicas of b that can be counted on.
func (b *Block) Copies(dependable func(ndbschema.Replica) bool) []ndbschema.Replica {
	return slices.DeleteFunc(slices.Clone(b.Replicas), func(r ndbschema.Replica) bool { return !b.sound(r) || !dependable(r) })
}

// Confirm records that a copy which was ordered has been written whole. It does nothing if
// the order has been withdrawn, or the datanode's own word has come first.
func (b *Block) Confirm(tx *dal.Tx, target Target) {
	if r := b.replicaOn(target.Datanode); r != nil && r.Stamp == b.Stamp && r.State != ndbschema.Finalized {
		Restate(r, ndbschema.ReplicaStatus{Stamp: b.Stamp, Length: b.Length, State: ndbschema.Finalized}, true)
		ndbschema.Replicas.Put(tx, r)
	}
}

// Release leaves a stored block to its replicas, of which the caller has found enough. It
// reports whether it has condemned any others.
func (b *Block) Release(tx *dal.Tx, now time.Time) (condemned bool, _ error) {
	if err := contents.Delete(tx, &b.Block); err != nil {
		return false, err
	}
	b.Tier, b.KeepUntil = ndbschema.OnDatanodes, 0
	ndbschema.Blocks.Put(tx, &b.Block)
	RequestCheck(tx, b.ID)
	return b.Tidy(tx, now), nil
}

// cutStored shortens a last block that is in the store. The new stamp makes stale any
// replicas that it still has.
func (t *Tail) cutStored(length int64, now time.Time) error {
	b := &t.Last.Block
	content, err := contents.Of(t.tx, b)
	if err != nil {
		return err
	}
	if err := contents.Delete(t.tx, b); err != nil {
		return err
	}
	b.Stamp = t.IssueStamp(now)
	if err := t.setLength(length); err != nil {
		return err
	}
	return contents.Insert(t.tx, b, contents.New(content.Checksum, content.Data[:length]))
}

// dropContent is for a block that is about to be removed.
func dropContent(tx *dal.Tx, b *ndbschema.Block) error {
	if b.Tier == ndbschema.OnDatanodes {
		return nil
	}
	return contents.Delete(tx, b)
}
