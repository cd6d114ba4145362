package tablecheck

import (
	"context"
	"fmt"

	"herdfs/dal"
	"herdfs/ndbschema"
)

// tables holds every row that describes the tree and who serves it, in key order.
type tables struct {
	inodes      []*ndbschema.Inode
	inodeRefs   []*ndbschema.InodeRef
	directories []*ndbschema.Directory
	reclaims    []*ndbschema.Reclaim
	freezes     []*ndbschema.Freeze
	namenodes   []*ndbschema.Namenode
	seats       []*ndbschema.Seat
	leases      []*ndbschema.Lease
	blocks      []*ndbschema.Block
	blockRefs   []*ndbschema.BlockRef
	replicas    []*ndbschema.Replica
	recoveries  []*ndbschema.Recovery
	deletions   []*ndbschema.Deletion
	repairs     []*ndbschema.Repair
	clusters    []*ndbschema.Cluster
	reported    []*ndbschema.ReportedReplica
	hashes      []*ndbschema.BucketHash
	acls        []*ndbschema.ACL
	xattrs      []*ndbschema.XAttr
	symlinks    []*ndbschema.Symlink
	quotas      []*ndbschema.Quota
	quarantines []*ndbschema.Quarantine
	quarantined []*ndbschema.QuarantinedReplica
	contents    []*ndbschema.Content
	pages       []*ndbschema.ContentPage
	tallies     []*ndbschema.ContentTally
	moves       []*ndbschema.Move
}

func readTables(ctx context.Context, runner *dal.Runner) (*tables, error) {
	r := &reader{ctx: ctx, runner: runner, locked: true}
	t := &tables{
		inodes:      read(r, ndbschema.Inodes),
		inodeRefs:   read(r, ndbschema.InodeRefs),
		directories: read(r, ndbschema.Directories),
		reclaims:    read(r, ndbschema.Reclaims),
		freezes:     read(r, ndbschema.Freezes),
		namenodes:   read(r, ndbschema.Namenodes),
		seats:       read(r, ndbschema.Seats),
		leases:      read(r, ndbschema.Leases),
		blocks:      read(r, ndbschema.Blocks),
		blockRefs:   read(r, ndbschema.BlockRefs),
		replicas:    read(r, ndbschema.Replicas),
		recoveries:  read(r, ndbschema.Recoveries),
		deletions:   read(r, ndbschema.Deletions),
		clusters:    read(r, ndbschema.Clusters),
		repairs:     read(r, ndbschema.Repairs),
		acls:        read(r, ndbschema.ACLs),
		xattrs:      read(r, ndbschema.XAttrs),
		symlinks:    read(r, ndbschema.Symlinks),
		quotas:      read(r, ndbschema.Quotas),
		quarantines: read(r, ndbschema.Quarantines),
		quarantined: read(r, ndbschema.QuarantinedReplicas),
		contents:    read(r, ndbschema.Contents),
		pages:       read(r, ndbschema.ContentPages),
		tallies:     read(r, ndbschema.ContentTallies),
		moves:       read(r, ndbschema.Moves),
	}
	t.reported, t.hashes = readReported(r)
	return t, r.err
}

const pageSize = 500

// A reader reads whole tables, until one fails.
type reader struct {
	ctx    context.Context
	runner *dal.Runner
	// locked makes it wait for a commit that is half shown.
	locked bool
	err    error
}

func read[K, R any](r *reader, table *dal.Table[K, R]) (rows []*R) {
	for after := (*K)(nil); r.err == nil; {
		page, err := dal.View(r.ctx, r.runner, func(tx *dal.Tx) ([]R, error) {
			if r.locked {
				if err := tx.RequireLocks(); err != nil {
					return nil, err
				}
			}
			return table.Browse(tx, after, pageSize)
		})
		if err != nil {
			r.err = fmt.Errorf("read %s: %w", table.Layout().Name, err)
		}
		for i := range page {
			rows = append(rows, &page[i])
		}
		if len(page) < pageSize {
			break
		}
		after = new(table.KeyOf(&page[pageSize-1]))
	}
	return rows
}

// reachable returns the inodes that have a path, by id.
func reachable(inodes []*ndbschema.Inode) map[int64]*ndbschema.Inode {
	children := map[int64][]*ndbschema.Inode{}
	for _, inode := range inodes {
		children[inode.Parent] = append(children[inode.Parent], inode)
	}
	found := map[int64]*ndbschema.Inode{}
	for queue := children[0]; len(queue) > 0; queue = queue[1:] {
		if inode := queue[0]; found[inode.ID] == nil {
			found[inode.ID] = inode
			if inode.IsDir() {
				queue = append(queue, children[inode.ID]...)
			}
		}
	}
	return found
}
