// Package blocks holds the rules for a file's blocks and their replicas.
//
// Whether a replica is good is never stored. It follows from comparing the
// replica's row with its block's, so a report and the writer's commit may arrive
// in either order. Every change of pipeline and every recovery gives the block a new
// generation stamp, and a replica that has missed one is stale.
package blocks

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"herdfs/dal"
	"herdfs/ndbschema"
)

// unlimited is the limit of a scan that the blocks of one file bound.
const unlimited = math.MaxInt32

// MaxLength bounds a block, so that no length, times its replication, can overflow a quota.
// It is 16 TiB, the largest file on ext4.
const MaxLength = 1 << 44

// A Block is a block with all of its replicas.
type Block struct {
	ndbschema.Block
	Replicas []ndbschema.Replica
}

// finished reports whether r holds all of b, sound or not.
func (b *Block) finished(r ndbschema.Replica) bool {
	return b.Committed && r.State == ndbschema.Finalized && r.Stamp == b.Stamp && r.Length == b.Length
}

// sound reports whether r holds all of b, and no reader has complained of it.
func (b *Block) sound(r ndbschema.Replica) bool { return b.finished(r) && !r.Corrupt }

// HasSoundReplica reports whether a datanode has all of b, as far as is known.
func (b *Block) HasSoundReplica() bool { return slices.ContainsFunc(b.Replicas, b.sound) }

// HasStaleReplica reports whether a datanode has b as it was under an earlier stamp.
func (b *Block) HasStaleReplica() bool {
	return slices.ContainsFunc(b.Replicas, func(r ndbschema.Replica) bool { return r.Stamp < b.Stamp })
}

// Complete reports whether the writer is done with b and the store or a datanode has it
// all, or once had.
func (b *Block) Complete() bool {
	return b.Settled || b.Stored() || slices.ContainsFunc(b.Replicas, b.finished)
}

// Locations returns the replicas that a reader should try. If only damaged ones
// are left it returns those, and says so. While the file is open, a block that
// is not complete is wherever its pipeline is.
func (b *Block) Locations(fileOpen bool) (replicas []ndbschema.Replica, corrupt bool) {
	inPipeline := fileOpen && !b.Complete()
	var damaged []ndbschema.Replica
	for _, r := range b.Replicas {
		switch {
		case r.Stamp < b.Stamp, r.State == ndbschema.Ordered, !inPipeline && r.State != ndbschema.Finalized && !b.isAhead(r):
		case !r.Corrupt && (inPipeline || b.finished(r)):
			replicas = append(replicas, r)
		default:
			damaged = append(damaged, r)
		}
	}
	if len(replicas) == 0 && len(damaged) > 0 {
		return damaged, true
	}
	return replicas, false
}

// readable reports whether b is stored, or [Block.Locations] has a replica that is not damaged.
func (b *Block) readable(fileOpen bool) bool {
	if b.Stored() || b.HasSoundReplica() {
		return true
	}
	replicas, corrupt := b.Locations(fileOpen)
	return len(replicas) > 0 && !corrupt
}

// Load returns all the blocks of each file, in two fetches.
func Load(tx *dal.Tx, files ...*ndbschema.Inode) ([][]Block, error) {
	loaded, err := load(tx, files, unlimited)
	if err != nil {
		return nil, err
	}
	for i, file := range files {
		var size int64
		for _, b := range loaded[i] {
			size += b.Length
			// A change to a block may show before the change to its replicas, or after.
			if !b.readable(file.Open) {
				if err := tx.RequireLocks(); err != nil {
					return nil, err
				}
			}
		}
		if size != file.Size {
			return nil, mismatch(file)
		}
	}
	return loaded, nil
}

// LoadOnly returns the block of a file that has one, without its replicas.
func LoadOnly(tx *dal.Tx, file *ndbschema.Inode) (*Block, error) {
	row, err := ndbschema.Blocks.Get(tx, ndbschema.BlockKey{Inode: file.ID})
	if row == nil || row.Stamp != file.LastStamp || row.Length != file.Size {
		return nil, cmp.Or(err, mismatch(file))
	}
	return &Block{Block: *row}, nil
}

// load returns the last few blocks of each file, checked against its inode.
func load(tx *dal.Tx, files []*ndbschema.Inode, few int64) ([][]Block, error) {
	var blockPages []dal.Page[ndbschema.BlockKey]
	var replicaPages []dal.Page[ndbschema.ReplicaKey]
	for _, file := range files {
		if file.BlockCount == 0 {
			continue
		}
		blocks := dal.Page[ndbschema.BlockKey]{Partition: file.ID, Limit: unlimited}
		replicas := dal.Page[ndbschema.ReplicaKey]{Partition: file.ID, Limit: unlimited}
		if file.BlockCount > few {
			blocks.After = &ndbschema.BlockKey{Inode: file.ID, Index: file.BlockCount - few - 1}
			replicas.After = &ndbschema.ReplicaKey{BlockKey: *blocks.After, Datanode: math.MaxInt64}
		}
		blockPages, replicaPages = append(blockPages, blocks), append(replicaPages, replicas)
	}
	blockRows, err := ndbschema.Blocks.ScanAll(tx, blockPages)
	if err != nil {
		return nil, err
	}
	replicaRows, err := ndbschema.Replicas.ScanAll(tx, replicaPages)
	if err != nil {
		return nil, err
	}

	loaded := make([][]Block, len(files))
	for i, file := range files {
		if file.BlockCount == 0 {
			continue
		}
		rows := blockRows[0]
		if int64(len(rows)) != min(few, file.BlockCount) || rows[len(rows)-1].Stamp != file.LastStamp {
			return nil, mismatch(file)
		}
		loaded[i] = join(rows, replicaRows[0])
		blockRows, replicaRows = blockRows[1:], replicaRows[1:]
	}
	return loaded, nil
}

// join gives each block its replicas. Both are in order of index.
func join(rows []ndbschema.Block, replicas []ndbschema.Replica) []Block {
	joined := make([]Block, len(rows))
	for i, row := range rows {
		joined[i].Block = row
		for ; len(replicas) > 0 && replicas[0].Index <= row.Index; replicas = replicas[1:] {
			if replicas[0].BlockID == row.ID {
				joined[i].Replicas = append(joined[i].Replicas, replicas[0])
			}
		}
	}
	return joined
}

func mismatch(file *ndbschema.Inode) error {
	return fmt.Errorf("%w: the blocks of inode %d do not match it", dal.ErrCorrupt, file.ID)
}
