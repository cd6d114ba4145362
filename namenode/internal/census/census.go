// Package census answers operators' questions about open files and damaged blocks. Each
// answer is read from the leases or the repairs, and is not of one moment.
package census

import (
	"context"
	"slices"

	"herdfs/dal"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

// A Census looks at a namespace, and judges datanodes by one roster.
type Census struct {
	Namespace *namespace.Namespace
	Roster    datanodes.Roster
}

// An OpenFile is a lease, and the path of its file.
type OpenFile struct {
	ndbschema.Lease
	Path string
}

// An OpenQuery asks for up to Limit of the open files in Dir whose ids are above After.
type OpenQuery struct {
	Dir   string
	After int64
	Limit int
	// Blocking keeps only those that are being written to a datanode which is to leave service.
	Blocking bool
}

// OpenFiles also reports whether there are more.
func (c Census) OpenFiles(ctx context.Context, q OpenQuery) (files []OpenFile, more bool, _ error) {
	for lease, err := range ndbschema.Leases.Above(ctx, c.Namespace.Runner, &q.After) {
		wanted := !q.Blocking
		if err == nil && q.Blocking {
			wanted, err = dal.View(ctx, c.Namespace.Runner, func(tx *dal.Tx) (bool, error) { return c.blocksADrain(tx, lease.Inode) })
		}
		var path string
		if err == nil && wanted {
			path, err = c.Namespace.PathWithin(ctx, q.Dir, lease.Inode)
		}
		switch {
		case err != nil:
			return nil, false, err
		case path == "":
		case len(files) == q.Limit:
			return files, true, nil
		default:
			files = append(files, OpenFile{*lease, path})
		}
	}
	return files, false, nil
}

func (c Census) blocksADrain(tx *dal.Tx, inode int64) (bool, error) {
	files, err := namespace.InodesByID(tx, []int64{inode})
	if err != nil || files[0] == nil {
		return false, err
	}
	tail, err := blocks.LoadTail(tx, files[0])
	if err != nil {
		return false, err
	}
	return slices.ContainsFunc(tail.Incomplete(), func(b *blocks.Block) bool {
		pipeline, _ := b.Locations(true)
		return slices.ContainsFunc(pipeline, func(r ndbschema.Replica) bool {
			node := c.Roster.Find(r.Datanode)
			return node != nil && c.Roster.Duty(node) != ndbschema.Serve
		})
	}), nil
}

// Missing names a file in dir for each block whose id is above after, and which has no sound
// replica. It stops at limit names, and returns the id to go on from.
func (c Census) Missing(ctx context.Context, dir string, after int64, limit int) (paths []string, last int64, _ error) {
	lost, last, err := c.LostBlocks(ctx, dir, after, limit)
	for _, b := range lost {
		paths = append(paths, b.Path)
	}
	return paths, last, err
}

// A LostBlock has no sound replica.
type LostBlock struct {
	ID, Replication int64
	Path            string
}

// LostBlocks is [Census.Missing], and says more of each.
func (c Census) LostBlocks(ctx context.Context, dir string, after int64, limit int) (lost []LostBlock, last int64, _ error) {
	last = after
	for repair, err := range ndbschema.Repairs.Above(ctx, c.Namespace.Runner, &after) {
		var path string
		if err == nil && repair.Trouble == ndbschema.Missing {
			path, _, err = c.locate(ctx, dir, repair.BlockID)
		}
		if err != nil {
			return nil, 0, err
		}
		if last = repair.BlockID; path != "" {
			lost = append(lost, LostBlock{repair.BlockID, repair.Wanted, path})
		}
		if len(lost) == limit {
			break
		}
	}
	return lost, last, nil
}

// locate returns a block and the path of its file, or "" if that is not in dir.
func (c Census) locate(ctx context.Context, dir string, blockID int64) (string, *ndbschema.Block, error) {
	block, err := dal.View(ctx, c.Namespace.Runner, func(tx *dal.Tx) (*ndbschema.Block, error) {
		ref, err := ndbschema.BlockRefs.Get(tx, blockID)
		if ref == nil {
			return nil, err
		}
		return ndbschema.Blocks.Get(tx, ref.Key)
	})
	if block == nil {
		return "", nil, err
	}
	path, err := c.Namespace.PathWithin(ctx, dir, block.Inode)
	return path, block, err
}
