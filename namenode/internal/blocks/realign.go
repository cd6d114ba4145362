package blocks

import (
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

// A database that restarts without an append has a finished block whose replicas have gone on
// under a newer stamp. They begin with the block's bytes, since nothing cuts a replica before
// the database has that on disk. A realignment is the recovery that makes the two agree.
//
// At the end of a closed file it becomes an ordinary recovery, which keeps what was appended.
// Anywhere else those bytes have no place: the block stays committed, and they are cut off.

// isAhead reports whether r has all of a committed block, under a stamp that the block lacks.
func (b *Block) isAhead(r ndbschema.Replica) bool {
	return b.Committed && r.Stamp > b.Stamp && r.Length >= b.Length && r.State != ndbschema.Ordered && !r.Corrupt
}

// Realigning reports whether b is committed, and is being recovered all the same.
func (b *Block) Realigning() bool { return b.Committed && b.Recovering }

// Realign raises a realignment if b needs one, and reports whether it has. It pays no heed to
// stamps from before the store was loaded: what became of a block after a backup is unknown.
func (b *Block) Realign(tx *dal.Tx, call ndbschema.RollCall, now time.Time) bool {
	lost := func(r ndbschema.Replica) bool { return b.isAhead(r) && r.Stamp > call.Since }
	if b.Recovering || b.Length == 0 || !slices.ContainsFunc(b.Replicas, lost) {
		return false
	}
	b.Recovering = true
	ndbschema.Blocks.Put(tx, &b.Block)
	ndbschema.Recoveries.Insert(tx, &ndbschema.Recovery{BlockKey: b.BlockKey, TruncateTo: b.Length, RaisedAt: now.UnixMilli()})
	return true
}

// MayRegain reports whether a realignment is of the last block, has not begun to cut it, and may
// find bytes that were appended after the file's last change. The file is closed.
func (t *Tail) MayRegain(seen ndbschema.Recovery) bool {
	b := t.Last
	appended := func(r ndbschema.Replica) bool {
		return b.isAhead(r) && r.Stamp >= t.file.ModTime && (r.Length > b.Length || r.State != ndbschema.Finalized)
	}
	return b != nil && b.BlockKey == seen.BlockKey && b.Realigning() && seen.Stamp == 0 && slices.ContainsFunc(b.Replicas, appended)
}

// Regain makes an ordinary recovery of the last block's realignment. The caller sees to it that
// the file is open.
func (t *Tail) Regain(now time.Time) ndbschema.Recovery {
	b := t.Last
	for i := range b.Replicas {
		// Once the block's length is open again, nothing else would tell these from the rest.
		if r := &b.Replicas[i]; r.Stamp >= b.Stamp && !b.isHeir(*r) && !b.isAhead(*r) {
			r.Corrupt = true
			ndbschema.Replicas.Put(t.tx, r)
		}
	}
	t.settle(t.Penultimate)
	b.Settled = false
	return t.raise(0, now)
}

// ConcludeRealignment is [Tail.Conclude] for a block that is [Block.Realigning]. The caller
// stores the file.
func (b *Block) ConcludeRealignment(tx *dal.Tx, file *ndbschema.Inode, outcome Outcome) error {
	if _, err := b.attempted(tx, outcome); err != nil {
		return err
	}
	switch {
	case outcome.Empty: // The block is missing, and keeps its place in the file.
	case outcome.Length != b.Length || len(outcome.Holders) == 0:
		return fault.Failed.Errorf("Block %d has %d bytes, and cannot have been recovered to %d on %d datanode(s)",
			b.ID, b.Length, outcome.Length, len(outcome.Holders))
	default:
		b.restampFinished(tx, file, outcome.Stamp, outcome.Holders)
		RequestCheck(tx, b.ID)
	}
	b.endRealignment(tx)
	return nil
}

func (b *Block) endRealignment(tx *dal.Tx) {
	b.Recovering = false
	ndbschema.Blocks.Put(tx, &b.Block)
	ndbschema.Recoveries.Delete(tx, b.BlockKey)
}
