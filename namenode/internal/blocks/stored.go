package blocks

import (
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/contents"
	"herdfs/ndbschema"
)

// A small block may be in the store, and then needs no replica. It keeps its id wherever it
// is. Each way, one transaction changes its tier, at a time when both places have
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

// MoveDueBy reports whether the queue has a move that is due at some time, or before.
func MoveDueBy(tx *dal.Tx, at time.Time) (bool, error) {
	first, err := ndbschema.Moves.Browse(tx, nil, 1)
	return len(first) > 0 && first[0].DueAt <= at.UnixMilli(), err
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
	b.keep(tx, keepUntil)
	return contents.Insert(tx, &b.Block, content)
}

func (b *Block) keep(tx *dal.Tx, until time.Time) {
	b.KeepUntil = until.UnixMilli()
	ndbschema.Blocks.Put(tx, &b.Block)
	RequestReview(tx, b.ID, until)
}

// Free takes the replicas from a stored block, which voids any copies that are being made. It
// reports whether it has condemned any.
//
// Those that are ahead of the block have an append that the database has lost. Like the replicas
// of a lost file, they are spared for a time. If a backup lacked the append, that is for good.
func (b *Block) Free(tx *dal.Tx, call ndbschema.RollCall, spare time.Duration, now time.Time) (condemned bool) {
	if b.KeepUntil != 0 {
		b.KeepUntil = 0
		ndbschema.Blocks.Put(tx, &b.Block)
	}
	until := func(r ndbschema.Replica) time.Time { return time.UnixMilli(r.Stamp).Add(spare) }
	condemned = b.shedIf(tx, now, func(r ndbschema.Replica) bool {
		return r.Stamp < b.Stamp || (r.Stamp <= b.IssuedStamp && r.Length <= b.Length) || (r.Stamp > call.Since && !now.Before(until(r)))
	})
	for _, r := range b.Replicas {
		if r.Stamp > call.Since {
			RequestReview(tx, b.ID, until(r))
		}
	}
	return condemned
}

func (b *Block) shedIf(tx *dal.Tx, now time.Time, unwanted func(ndbschema.Replica) bool) (condemned bool) {
	b.Replicas = slices.DeleteFunc(b.Replicas, func(r ndbschema.Replica) bool {
		switch {
		case !unwanted(r):
			return false
		case r.State == ndbschema.Ordered: // If it comes after all, its report adds it again.
			ndbschema.Replicas.Delete(tx, r.ReplicaKey)
		default:
			condemn(tx, []ndbschema.Replica{r}, now)
			condemned = true
		}
		return true
	})
	return condemned
}

// Copies are the replicas that one attempt has made of a stored block. The zero value is void.
type Copies struct {
	// Stamp is theirs, and names the attempt.
	BlockID, Stamp int64
	Holders        []Target
}

// OrderCopies begins an attempt to copy a stored block out, which voids any earlier one, and
// returns its stamp. Each target is listed, so that its copy goes if b is deleted or freed.
func (b *Block) OrderCopies(tx *dal.Tx, targets []Target, now, keepUntil time.Time) (stamp int64, _ error) {
	for _, target := range targets {
		deletion, err := ndbschema.Deletions.Get(tx, ndbschema.DeletionKey{Datanode: target.Datanode, BlockID: b.ID})
		switch {
		case err != nil:
			return 0, err
		case deletion != nil: // Left in the queue, it would take the copy.
			b.Reprieve(tx, deletion)
		case b.replicaOn(target.Datanode) == nil:
			b.Order(tx, target)
		}
	}
	b.IssuedStamp = nextStamp(b.IssuedStamp, now)
	b.keep(tx, time.UnixMilli(max(b.KeepUntil, keepUntil.UnixMilli())))
	return b.IssuedStamp, nil
}

// CanLeaveTo reports whether b is in the store, and some copies of it are not void.
func (b *Block) CanLeaveTo(copies Copies) bool {
	return b.Stored() && b.KeepUntil != 0 && copies.BlockID == b.ID && copies.Stamp == b.IssuedStamp && len(copies.Holders) > 0
}

// Release leaves a block of a file to copies that it [Block.CanLeaveTo], and reports whether
// it has condemned any other replicas. The caller stores the file.
func (b *Block) Release(tx *dal.Tx, file *ndbschema.Inode, copies Copies, now time.Time) (condemned bool, _ error) {
	b.restampFinished(tx, file, copies.Stamp, copies.Holders)
	condemned = b.shedIf(tx, now, func(r ndbschema.Replica) bool { return r.Stamp < b.Stamp })
	return condemned, b.Unstore(tx, now)
}

// Unstore drops the content of b, and leaves it to whatever replicas it has.
func (b *Block) Unstore(tx *dal.Tx, now time.Time) error {
	if err := contents.Delete(tx, &b.Block); err != nil {
		return err
	}
	b.Tier, b.KeepUntil = ndbschema.OnDatanodes, now.UnixMilli()
	ndbschema.Blocks.Put(tx, &b.Block)
	RequestCheck(tx, b.ID)
	return nil
}

// WasStored reports whether b has left the store.
func (b *Block) WasStored() bool { return !b.Stored() && b.KeepUntil != 0 }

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
