package namespace

import (
	"cmp"
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"herdfs/dal"
	"herdfs/namenode/internal/blocks"
	"herdfs/ndbschema"
)

// Reclaiming shares batches with users' requests, so its steps are small.
const (
	reclaimWidth = 32
	reclaimPage  = 64
)

// Reclaim removes the rows of deleted files and subtrees, and condemns their
// replicas, until none is left. Each step is a transaction, so it may be stopped
// at any point, and run by several namenodes at once.
func (ns *Namespace) Reclaim(ctx context.Context) error {
	var after *int64
	var failure error // An inode that cannot be reclaimed holds up no other.
	for {
		queued, err := dal.View(ctx, ns.Runner, func(tx *dal.Tx) ([]ndbschema.Reclaim, error) {
			return ndbschema.Reclaims.Browse(tx, after, reclaimWidth)
		})
		if err != nil || (len(queued) == 0 && (after == nil || failure != nil)) {
			return cmp.Or(err, failure)
		}
		// Going on from the last key keeps clear of the rows just deleted, which
		// stores are slow to skip.
		after = nil
		var steps errgroup.Group
		for _, item := range queued {
			after = &item.ID
			steps.Go(func() error { return ns.reclaimInode(ctx, item) })
		}
		failure = cmp.Or(failure, steps.Wait())
	}
}

func (ns *Namespace) reclaimInode(ctx context.Context, item ndbschema.Reclaim) error {
	var cursor *ndbschema.InodeKey
	for done := false; !done; {
		now := ns.Now()
		var next *ndbschema.InodeKey
		err := ns.Runner.Update(ctx, func(tx *dal.Tx) error {
			queued, err := ndbschema.Reclaims.Get(tx, item.ID)
			if done = queued == nil; done || err != nil {
				return err
			}
			if item.Type == ndbschema.TypeDirectory {
				next, err = reclaimEntries(tx, item.ID, cursor, now)
				done = next == nil
			} else {
				done, err = blocks.Reclaim(tx, item.ID, reclaimPage, now)
			}
			if done {
				forget(tx, item.ID, item.Type)
				ndbschema.Reclaims.Delete(tx, item.ID)
			}
			return err
		})
		if err != nil {
			return err
		}
		cursor = next
	}
	if item.Type == ndbschema.TypeFile {
		ns.Condemned.Ring()
	}
	return nil
}

// reclaimEntries discards a page of a detached directory's entries, and returns
// where the next begins, or nil. Nothing can be added behind the cursor, since no
// path leads here.
func reclaimEntries(tx *dal.Tx, dirID int64, after *ndbschema.InodeKey, now time.Time) (*ndbschema.InodeKey, error) {
	page, err := ndbschema.Inodes.Scan(tx, dal.Page[ndbschema.InodeKey]{Partition: dirID, After: after, Limit: reclaimPage})
	if len(page) == 0 || err != nil {
		return nil, err
	}
	entries := make([]*ndbschema.Inode, len(page))
	for i := range page {
		entries[i] = &page[i]
		discard(tx, entries[i], entries[i].IsDir())
	}
	if err := unlink(tx, now, entries...); len(page) < reclaimPage || err != nil {
		return nil, err
	}
	return &page[reclaimPage-1].InodeKey, nil
}
