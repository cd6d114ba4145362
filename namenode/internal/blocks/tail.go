package blocks

import (
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

// A Ref is a block as a writer names it.
type Ref struct {
	ID, Stamp, Length int64
}

// Names reports whether ref means b. No block is named by no ref.
func (ref *Ref) Names(b *Block) bool {
	if ref == nil || b == nil {
		return ref == nil && b == nil
	}
	return ref.ID == b.ID && ref.Stamp == b.Stamp
}

// A Target is where a new replica should go.
type Target struct {
	Datanode, Storage int64
}

// A Tail is the end of a file, where a writer works. Its methods keep the
// inode's summary of the blocks right, and leave storing it to the caller.
type Tail struct {
	tx   *dal.Tx
	file *ndbschema.Inode
	// Last and the block before it are nil if the file is too short.
	Last, Penultimate *Block
}

// LoadTail reads the end of a file.
func LoadTail(tx *dal.Tx, file *ndbschema.Inode) (*Tail, error) {
	loaded, err := load(tx, []*ndbschema.Inode{file}, 2)
	if err != nil {
		return nil, err
	}
	t := &Tail{tx: tx, file: file}
	for i := range loaded[0] {
		t.Penultimate, t.Last = t.Last, &loaded[0][i]
	}
	return t, nil
}

// MayGrow reports whether the file may have another block. Only the last two
// are ever incomplete.
func (t *Tail) MayGrow() bool { return t.Penultimate == nil || t.Penultimate.Complete() }

// Incomplete returns those of the file's blocks that are not complete.
func (t *Tail) Incomplete() []*Block {
	return slices.DeleteFunc([]*Block{t.Penultimate, t.Last}, func(b *Block) bool { return b == nil || b.Complete() })
}

// Commit fixes the length of the last block. Doing so again is harmless.
func (t *Tail) Commit(length int64) error {
	switch {
	case t.Last.Committed && length == t.Last.Length:
		return nil
	case t.Last.Committed || length < t.Last.Length:
		return fault.Failed.Errorf("block %d already has %d bytes, so its length cannot be %d", t.Last.ID, t.Last.Length, length)
	}
	t.Last.Committed = true
	t.setLength(length)
	return nil
}

// Extend records that the last block has at least length bytes so far.
func (t *Tail) Extend(length int64) {
	if t.Last != nil && !t.Last.Committed && length > t.Last.Length {
		t.setLength(length)
	}
}

func (t *Tail) setLength(length int64) {
	t.file.Size += length - t.Last.Length
	t.Last.Length = length
	t.reserve()
	ndbschema.Blocks.Put(t.tx, &t.Last.Block)
}

// Add appends an empty block, to be written to targets.
func (t *Tail) Add(id int64, targets []Target, now time.Time) {
	stamp := nextStamp(t.file.LastStamp, now)
	b := &Block{Block: ndbschema.Block{
		BlockKey: ndbschema.BlockKey{Inode: t.file.ID, Index: t.file.BlockCount},
		ID:       id, Stamp: stamp, IssuedStamp: stamp,
	}}
	ndbschema.Blocks.Insert(t.tx, &b.Block)
	ndbschema.BlockRefs.Insert(t.tx, &ndbschema.BlockRef{ID: id, Key: b.BlockKey})
	for _, target := range targets {
		replica := ndbschema.Replica{
			ReplicaKey:    ndbschema.ReplicaKey{BlockKey: b.BlockKey, Datanode: target.Datanode},
			BlockID:       id,
			Storage:       target.Storage,
			ReplicaStatus: ndbschema.ReplicaStatus{Stamp: stamp, State: ndbschema.BeingWritten},
		}
		ndbschema.Replicas.Insert(t.tx, &replica)
		b.Replicas = append(b.Replicas, replica)
	}
	t.file.BlockCount++
	t.file.LastStamp = stamp
	t.Penultimate, t.Last = t.Last, b
	t.reserve()
}

// reserve keeps room for a whole last block, until its writer has given its length.
func (t *Tail) reserve() {
	if t.file.Reserved = 0; !t.Last.Committed {
		t.file.Reserved = max(0, t.file.BlockSize-t.Last.Length)
	}
}

// Drop removes the last block and condemns its replicas. It ends the use of t.
func (t *Tail) Drop(now time.Time) {
	condemn(t.tx, t.Last.Replicas, now)
	remove(t.tx, &t.Last.Block)
	t.file.Size -= t.Last.Length
	t.file.BlockCount--
	t.file.LastStamp, t.file.Reserved = 0, 0
	if t.Penultimate != nil {
		t.file.LastStamp = t.Penultimate.Stamp
	}
}

// IssueStamp returns a new generation stamp that the last block may later take.
func (t *Tail) IssueStamp(now time.Time) int64 {
	t.Last.IssuedStamp = nextStamp(t.Last.IssuedStamp, now)
	ndbschema.Blocks.Put(t.tx, &t.Last.Block)
	return t.Last.IssuedStamp
}

// nextStamp is above the last whatever the clock says, and no lower than the
// clock in case the database has lost its latest commits.
func nextStamp(last int64, now time.Time) int64 { return max(last+1, now.UnixMilli()) }
