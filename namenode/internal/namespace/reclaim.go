package namespace

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/internal/logging"
	"herdfs/internal/panics"
	"herdfs/namenode/internal/blocks"
	"herdfs/ndbschema"
)

// reclaimAhead is how much of the queue is read at a time.
const reclaimAhead = 128

// A remnant is a deleted inode on its way out.
type remnant struct {
	ndbschema.Reclaim
	// cursor is the last entry that has been removed from a directory.
	cursor *ndbschema.InodeKey
	// removed counts the entries that the latest step took.
	removed int
	done    bool
}

// Reclaim removes the rows of deleted files and subtrees, and condemns their
// replicas, until none is left. Each step is a transaction, so it may be stopped
// at any point, and run by several namenodes at once. A [pacer] keeps it out of
// clients' way.
func (ns *Namespace) Reclaim(ctx context.Context) error {
	start, pace := time.Now(), newPacer(ns.Member.Traffic)
	var after *int64
	var failure error // An inode that cannot be reclaimed holds up no other.
	var entries int
	for {
		queued, err := dal.View(ctx, ns.Runner, func(tx *dal.Tx) ([]ndbschema.Reclaim, error) {
			return ndbschema.Reclaims.Browse(tx, after, reclaimAhead)
		})
		if err != nil || (len(queued) == 0 && failure != nil) {
			return cmp.Or(err, failure)
		}
		if len(queued) == 0 && after == nil {
			break
		}
		// Going on from the last key keeps clear of the rows just deleted, which
		// stores are slow to skip.
		after = nil
		if len(queued) > 0 {
			after = &queued[len(queued)-1].ID
		}
		removed, err := ns.reclaimAll(ctx, queued, pace)
		entries, failure = entries+removed, cmp.Or(failure, err)
	}
	if entries >= logging.ReclaimedAtLeast {
		ns.Log.WithFields(logrus.Fields{"entries": entries, "took": time.Since(start).Round(time.Millisecond)}).Info(logging.Reclaimed)
	}
	return nil
}

// reclaimAll works in waves: one step each for a few inodes, which share a batch.
// It returns how many entries it took from directories.
func (ns *Namespace) reclaimAll(ctx context.Context, queued []ndbschema.Reclaim, pace *pacer) (entries int, failure error) {
	left := make([]remnant, len(queued))
	for i := range left {
		left[i].Reclaim = queued[i]
	}
	for len(left) > 0 {
		size, err := pace.begin(ctx)
		if err != nil {
			return entries, err
		}
		wave := left[:min(size.width, len(left))]
		var steps panics.Group
		for i := range wave {
			steps.Go(func() error { return ns.reclaimStep(ctx, &wave[i], size.page) })
		}
		failure = cmp.Or(failure, steps.Wait())
		removed := 0
		for _, r := range wave {
			removed += r.removed
		}
		pace.end(len(wave) + removed)
		entries += removed
		left = slices.DeleteFunc(left, func(r remnant) bool { return r.done })
	}
	return entries, failure
}

// reclaimStep removes a page of what hangs from r. After an error r counts as done,
// and stays in the queue.
func (ns *Namespace) reclaimStep(ctx context.Context, r *remnant, page int) error {
	if err := ns.Runner.Await(ctx, r.Receipt); err != nil {
		*r = remnant{done: true}
		return err
	}
	now := ns.Now()
	r.Receipt = ""
	next, err := dal.Update(ctx, ns.Runner, func(tx *dal.Tx) (remnant, error) {
		next := remnant{Reclaim: r.Reclaim, done: true}
		queued, err := ndbschema.Reclaims.Get(tx, r.ID)
		if queued == nil || err != nil {
			return next, err
		}
		if r.Type == ndbschema.TypeDirectory {
			next.cursor, next.removed, err = reclaimEntries(tx, dal.Page[ndbschema.InodeKey]{Partition: r.ID, After: r.cursor, Limit: page}, now)
			next.done = next.removed < page
		} else {
			next.done, err = blocks.Reclaim(tx, r.ID, page, now)
		}
		if next.done {
			forget(tx, r.ID, r.Type)
			ndbschema.Reclaims.Delete(tx, r.ID)
		}
		return next, err
	})
	if err != nil {
		*r = remnant{done: true}
		return err
	}
	if *r = next; r.done && r.Type == ndbschema.TypeFile {
		ns.Condemned.Ring()
	}
	return nil
}

// reclaimEntries discards a page of a detached directory's entries, and returns the
// last. Nothing can be added behind that, since no path leads here.
func reclaimEntries(tx *dal.Tx, page dal.Page[ndbschema.InodeKey], now time.Time) (last *ndbschema.InodeKey, count int, _ error) {
	found, err := ndbschema.Inodes.Scan(tx, page)
	if len(found) == 0 || err != nil {
		return nil, 0, err
	}
	entries := make([]*ndbschema.Inode, len(found))
	for i := range found {
		entries[i] = &found[i]
		discard(tx, entries[i], entries[i].IsDir(), "")
	}
	return &found[len(found)-1].InodeKey, len(found), unlink(tx, now, entries...)
}
