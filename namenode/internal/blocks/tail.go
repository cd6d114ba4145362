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

// Replica returns a replica that is at the target, and of no block.
func (t Target) Replica() ndbschema.Replica {
	return ndbschema.Replica{ReplicaKey: ndbschema.ReplicaKey{Datanode: t.Datanode}, Storage: t.Storage}
}

// A Tail is the end of a file, where a writer works. Its methods keep the
// inode's summary of the blocks right, and leave storing it to the caller.
type Tail struct {
	tx   *dal.Tx
	file *ndbschema.Inode
	// Last and the block before it are nil if the file is too short.
	Last, Penultimate *Block
	// Condemned says that replicas have been queued for deletion.
	Condemned bool
	// Moving says that a move has been requested.
	Moving bool
	// Cut says that [Truncate] has shortened the last block in the store.
	Cut bool
	// Unfound is how many bytes that were on record a recovery has not found.
	Unfound int64
	// Disowned are the replicas of a block that a recovery has dropped. They are not condemned.
	Disowned []ndbschema.Replica
}

// LoadTail reads the end of a file.
func LoadTail(tx *dal.Tx, file *ndbschema.Inode) (*Tail, error) {
	loaded, err := load(tx, []*ndbschema.Inode{file}, 2)
	if err != nil {
		return nil, err
	}
	t := &Tail{tx: tx, file: file}
	t.moveTo(loaded[0])
	return t, nil
}

// moveTo takes the last two of blocks for the end of the file.
func (t *Tail) moveTo(blocks []Block) {
	t.Penultimate, t.Last = nil, nil
	for i := max(0, len(blocks)-2); i < len(blocks); i++ {
		t.Penultimate, t.Last = t.Last, &blocks[i]
	}
}

// EndsAt reports whether a writer that names last as its latest block is at the end of
// the file.
func (t *Tail) EndsAt(last *Ref) bool { return t.means(last, t.Last) }

// Follows reports whether the last block is an unused one that comes after previous.
func (t *Tail) Follows(previous *Ref) bool {
	return t.Last != nil && !t.Last.Committed && t.Last.Length == 0 && t.means(previous, t.Penultimate)
}

// means is [Ref.Names], for a writer that appends after a full block, and was told of none.
func (t *Tail) means(ref *Ref, b *Block) bool {
	return ref.Names(b) || (ref == nil && b.Settled && t.full(b))
}

func (t *Tail) full(b *Block) bool { return b.Length >= t.file.BlockSize }

// MayGrow reports whether the file may have another block. Only the last two
// are ever incomplete.
func (t *Tail) MayGrow() bool { return t.Penultimate == nil || t.Penultimate.Complete() }

// Incomplete returns those of the file's blocks that are not complete.
func (t *Tail) Incomplete() []*Block {
	return slices.DeleteFunc([]*Block{t.Penultimate, t.Last}, func(b *Block) bool { return b == nil || b.Complete() })
}

// Commit fixes the length of the last block. Doing so again is harmless.
func (t *Tail) Commit(length int64) error {
	if t.Last.Committed && length != t.Last.Length {
		return fault.Failed.Errorf("block %d already has %d bytes, so its length cannot be %d", t.Last.ID, t.Last.Length, length)
	}
	if t.Last.Committed {
		return nil
	}
	t.Last.Committed = true
	RequestCheck(t.tx, t.Last.ID)
	return t.setLength(length)
}

// Flush records how many bytes the last block has so far. The writer names no block, and
// one of its threads may be late with the length of the block before. So this is a hint,
// which another flush, or the commit, may lower.
func (t *Tail) Flush(length int64) error {
	if t.Last == nil || t.Last.Committed || length <= 0 || length == t.Last.Length {
		return nil
	}
	if holders, _ := t.Last.Locations(true); len(holders) == 0 {
		return nil // They have lost it since, and with a length it could be neither dropped nor recovered.
	}
	return t.setLength(length)
}

func (t *Tail) setLength(length int64) error {
	if length < 0 || length > MaxLength {
		return fault.Failed.Errorf("Block %d cannot have %d bytes: want 0 to %d", t.Last.ID, length, int64(MaxLength))
	}
	t.file.Size += length - t.Last.Length
	t.Last.Length = length
	t.saveLast()
	return nil
}

func (t *Tail) saveLast() {
	t.file.LastStamp = t.Last.Stamp
	t.reserve()
	if !t.Last.Committed {
		discharge(t.tx, &t.Last.Block)
	}
	ndbschema.Blocks.Put(t.tx, &t.Last.Block)
}

// Add appends an empty block, to be written to targets.
func (t *Tail) Add(id int64, targets []Target, now time.Time) {
	t.prune(t.Penultimate, now)
	b := &Block{Block: *newBlock(t.file, id, now)}
	insert(t.tx, t.file, &b.Block)
	b.presume(t.tx, targets, ndbschema.ReplicaStatus{Stamp: b.Stamp, State: ndbschema.BeingWritten})
	t.Penultimate, t.Last = t.Last, b
	t.reserve()
}

// newBlock returns an empty block to follow the last of a file.
func newBlock(file *ndbschema.Inode, id int64, now time.Time) *ndbschema.Block {
	stamp := nextStamp(file.LastStamp, now)
	return &ndbschema.Block{BlockKey: ndbschema.BlockKey{Inode: file.ID, Index: file.BlockCount}, ID: id, Stamp: stamp, IssuedStamp: stamp}
}

func insert(tx *dal.Tx, file *ndbschema.Inode, b *ndbschema.Block) {
	ndbschema.Blocks.Insert(tx, b)
	ndbschema.BlockRefs.Insert(tx, &ndbschema.BlockRef{ID: b.ID, Key: b.BlockKey})
	countIn(file, b)
}

// countIn adds a new last block to the inode's summary.
func countIn(file *ndbschema.Inode, b *ndbschema.Block) {
	file.BlockCount, file.Size, file.LastStamp = file.BlockCount+1, file.Size+b.Length, b.Stamp
}

// reserve keeps room for a whole last block, until its writer has given its length.
func (t *Tail) reserve() {
	if t.file.Reserved = 0; !t.Last.Committed {
		t.file.Reserved = t.Room()
	}
}

// Drop removes the last block, which has no content in the store, and condemns its
// replicas. After it t may only be closed.
func (t *Tail) Drop(now time.Time) {
	t.condemn(t.Last.Replicas, now)
	remove(t.tx, &t.Last.Block)
	t.file.Size -= t.Last.Length
	t.file.BlockCount--
	t.file.LastStamp, t.file.Reserved = 0, 0
	if t.Last, t.Penultimate = t.Penultimate, nil; t.Last != nil {
		t.file.LastStamp = t.Last.Stamp
	}
}

// Close tidies the end of a file that its writer is done with.
func (t *Tail) Close(now time.Time) {
	t.prune(t.Penultimate, now)
	t.prune(t.Last, now)
}

// prune condemns the replicas that a new stamp has left behind, provided that b has a
// sound one and has lost no bytes. So none is condemned while b is being written, when
// its datanode might yet join the pipeline again.
func (t *Tail) prune(b *Block, now time.Time) {
	if b == nil || b.Shortened || !b.HasSoundReplica() {
		return
	}
	current := func(r ndbschema.Replica) bool { return r.Stamp >= b.Stamp }
	t.condemn(slices.DeleteFunc(slices.Clone(b.Replicas), current), now)
}

func (t *Tail) condemn(replicas []ndbschema.Replica, now time.Time) {
	condemn(t.tx, replicas, now)
	t.Condemned = t.Condemned || len(replicas) > 0
}

// IssueStamp returns a new generation stamp that the last block may later take.
func (t *Tail) IssueStamp(now time.Time) int64 { return t.Last.issueStamp(t.tx, now) }

func (b *Block) issueStamp(tx *dal.Tx, now time.Time) int64 {
	b.IssuedStamp = nextStamp(b.IssuedStamp, now)
	ndbschema.Blocks.Put(tx, &b.Block)
	return b.IssuedStamp
}

// Restamp gives the last block a stamp that was issued, the length that its writer has
// seen acknowledged, and a new pipeline. Replicas outside that are stale from now on.
func (t *Tail) Restamp(as Ref, pipeline []Target) error {
	switch b := t.Last; {
	case as.Stamp <= b.Stamp:
		return fault.Failed.Errorf("Cannot update block %d: the stamp %d is not above its own, %d", b.ID, as.Stamp, b.Stamp)
	case as.Stamp > b.IssuedStamp:
		return fault.Failed.Errorf("Cannot update block %d: the stamp %d has not been issued", b.ID, as.Stamp)
	case as.Length < b.Length:
		return fault.Failed.Errorf("Cannot update block %d to a smaller size: it has %d bytes, not %d", b.ID, b.Length, as.Length)
	case len(pipeline) == 0:
		return fault.Failed.Errorf("Cannot update block %d: its new pipeline is empty", b.ID)
	}
	t.Last.Stamp, t.Last.Resumed = as.Stamp, false
	t.Last.presume(t.tx, pipeline, ndbschema.ReplicaStatus{Stamp: as.Stamp, Length: as.Length, State: ndbschema.BeingWritten})
	return t.setLength(as.Length)
}

// nextStamp is above the last whatever the clock says, and no lower than the
// clock in case the database has lost its latest commits.
func nextStamp(last int64, now time.Time) int64 { return max(last+1, now.UnixMilli()) }
