package blocks

import (
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/ndbschema"
)

// Heirs returns the replicas of a closed file's block that a new writer can go on with.
//
// Those include any whose report is still on its way. The file was closed on the first
// report, but only after the whole pipeline had acknowledged the end of the block. If
// the writer appended without a new stamp, as some do, a datanode's last report may be of
// an earlier end.
func (b *Block) Heirs() []ndbschema.Replica {
	return slices.DeleteFunc(slices.Clone(b.Replicas), func(r ndbschema.Replica) bool { return !b.isHeir(r) })
}

func (b *Block) isHeir(r ndbschema.Replica) bool {
	lags := r.State == ndbschema.BeingWritten || (b.Resumed && r.State == ndbschema.Finalized && r.Length < b.Length)
	return b.sound(r) || (lags && r.Stamp == b.Stamp && !r.Corrupt && !r.LeftOut)
}

// Room returns how many more bytes the last block could take.
func (t *Tail) Room() int64 {
	if t.Last == nil {
		return 0
	}
	return max(0, t.file.BlockSize-t.Last.Length)
}

// Settle readies the end of a closed file for a writer that will add another block.
func (t *Tail) Settle() {
	t.settle(t.Penultimate)
	t.settle(t.Last)
}

// Resume opens the last block of a closed file again, on those of its heirs that take part.
func (t *Tail) Resume(takesPart func(ndbschema.Replica) bool) {
	t.settle(t.Penultimate)
	for i := range t.Last.Replicas {
		r, before := &t.Last.Replicas[i], t.Last.Replicas[i]
		if t.Last.isHeir(*r) {
			// If nothing is written after all, it is still sound.
			r.LeftOut = !takesPart(*r)
		} else if r.Stamp >= t.Last.Stamp {
			// Once the block's length is open again, nothing else would tell it from the rest.
			r.Corrupt = true
		}
		if *r != before {
			ndbschema.Replicas.Put(t.tx, r)
		}
	}
	t.Last.Committed, t.Last.Settled, t.Last.Resumed = false, false, true
	t.saveLast()
}

// settle keeps the loss of an old block from holding up the new writer.
func (t *Tail) settle(b *Block) {
	if b != nil && !b.Settled {
		b.Settled = true
		ndbschema.Blocks.Put(t.tx, &b.Block)
	}
}

// Truncate drops the blocks of a closed file that lie wholly past length, and returns
// the end that is left. If length falls within a block, a recovery is to cut that,
// unless it is in the store and so can be cut at once.
func Truncate(tx *dal.Tx, file *ndbschema.Inode, length int64, now time.Time) (*Tail, error) {
	loaded, err := Load(tx, file)
	if err != nil {
		return nil, err
	}
	t := &Tail{tx: tx, file: file}
	kept := loaded[0]
	for t.moveTo(kept); t.Last != nil && file.Size-t.Last.Length >= length; t.moveTo(kept) {
		if err := dropContent(tx, &t.Last.Block); err != nil {
			return nil, err
		}
		t.Drop(now)
		kept = kept[:len(kept)-1]
	}
	switch excess := file.Size - length; {
	case excess == 0:
	case t.Last.Stored():
		t.Cut = true
		return t, t.cutStored(t.Last.Length-excess, now)
	default:
		t.Resume(func(ndbschema.Replica) bool { return true }) // A dead node may return in time.
		t.raise(t.Last.Length-excess, now)
	}
	return t, nil
}

// Concat moves the blocks of closed files to the end of another. The caller stores the
// target, and discards the sources.
func Concat(tx *dal.Tx, target *ndbschema.Inode, sources []*ndbschema.Inode, now time.Time) error {
	loaded, err := Load(tx, sources...)
	if err != nil {
		return err
	}
	if target.BlockCount == 1 { // Or else any stored block of its own is on its way out already.
		only, err := LoadOnly(tx, target)
		if err != nil {
			return err
		}
		only.reviewIfStored(tx, now)
	}
	for i, source := range sources {
		for _, b := range loaded[i] {
			b.reviewIfStored(tx, now)
			if err := move(tx, b, ndbschema.BlockKey{Inode: target.ID, Index: target.BlockCount}); err != nil {
				return err
			}
			target.BlockCount, target.Size, target.LastStamp = target.BlockCount+1, target.Size+b.Length, b.Stamp
		}
		source.BlockCount, source.Size, source.LastStamp = 0, 0, 0
	}
	RequestFileCheck(tx, target) // A source may have had another replication, or have been about to.
	return nil
}

func (b *Block) reviewIfStored(tx *dal.Tx, now time.Time) {
	if b.Stored() {
		RequestReview(tx, b.ID, now)
	}
}

func move(tx *dal.Tx, b Block, to ndbschema.BlockKey) error {
	if b.Realigning() {
		recovery, err := b.recovery(tx)
		if err != nil {
			return err
		}
		ndbschema.Recoveries.Delete(tx, b.BlockKey)
		recovery.BlockKey = to
		ndbschema.Recoveries.Insert(tx, recovery)
	}
	ndbschema.Blocks.Delete(tx, b.BlockKey)
	b.BlockKey = to
	ndbschema.Blocks.Insert(tx, &b.Block)
	ndbschema.BlockRefs.Put(tx, &ndbschema.BlockRef{ID: b.ID, Key: to})
	for _, r := range b.Replicas {
		ndbschema.Replicas.Delete(tx, r.ReplicaKey)
		r.BlockKey = to
		ndbschema.Replicas.Insert(tx, &r)
	}
	return nil
}
