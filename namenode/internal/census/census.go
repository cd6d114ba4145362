// Package census answers operators' questions about open files and damaged blocks. It
// keeps no counts: each answer is read from the tables, and is not of one moment.
package census

import (
	"context"

	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

// A Census looks at a namespace, and judges replicas by one roster.
type Census struct {
	Namespace *namespace.Namespace
	Roster    datanodes.Roster
}

// An OpenFile is a lease, and the path of its file.
type OpenFile struct {
	ndbschema.Lease
	Path string
}

// OpenFiles returns up to limit of the open files in dir whose ids are above after,
// and whether there are more.
func (c Census) OpenFiles(ctx context.Context, dir string, after int64, limit int) (files []OpenFile, more bool, _ error) {
	for lease, err := range ndbschema.Leases.Above(ctx, c.Namespace.Runner, &after) {
		if err != nil {
			return nil, false, err
		}
		switch path, err := c.Namespace.PathWithin(ctx, dir, lease.Inode); {
		case err != nil:
			return nil, false, err
		case path == "":
		case len(files) == limit:
			return files, true, nil
		default:
			files = append(files, OpenFile{*lease, path})
		}
	}
	return files, false, nil
}

// Missing names each file in dir whose id is above after, once for every block that it
// has no good replica of. It stops at the file that brings the names to limit, and
// returns the id to go on from.
func (c Census) Missing(ctx context.Context, dir string, after int64, limit int) (paths []string, last int64, _ error) {
	last = after
	for file, err := range c.Namespace.Inventory(ctx, after) {
		if err != nil {
			return nil, 0, err
		}
		damaged, err := c.inspect(ctx, dir, file, health.missing)
		if err != nil {
			return nil, 0, err
		}
		for _, block := range damaged {
			paths = append(paths, block.path)
		}
		if last = file.Inode.ID; len(paths) >= limit {
			break
		}
	}
	return paths, last, nil
}

// health counts the replicas of a block, on datanodes that are not dead.
type health struct {
	path          string
	block         ndbschema.Block
	wanted        int64
	good, corrupt int64
}

func (h health) missing() bool { return h.good == 0 }

// inspect returns those of a file's blocks that are of concern, if the file is in dir.
func (c Census) inspect(ctx context.Context, dir string, file namespace.Status, ofConcern func(health) bool) (found []health, _ error) {
	for i := range file.Blocks {
		b := &file.Blocks[i]
		// A writer may be two blocks ahead of the datanodes' reports.
		if file.Inode.Open && i >= len(file.Blocks)-2 && !b.Complete() {
			continue
		}
		if h := c.judge(b, file.Inode); ofConcern(h) {
			found = append(found, h)
		}
	}
	if len(found) == 0 {
		return nil, nil
	}
	path, err := c.Namespace.PathWithin(ctx, dir, file.Inode.ID)
	if path == "" {
		return nil, err
	}
	for i := range found {
		found[i].path = path
	}
	return found, nil
}

func (c Census) judge(b *blocks.Block, file *ndbschema.Inode) health {
	h := health{block: b.Block, wanted: file.Replication}
	if readable, damaged := b.Locations(false); !damaged {
		for _, r := range readable {
			if c.Roster.Reachable(r) {
				h.good++
			}
		}
	}
	for _, r := range b.Replicas {
		if r.Corrupt && c.Roster.Reachable(r) {
			h.corrupt++
		}
	}
	return h
}
