package reports

import (
	"cmp"
	"context"
	"iter"
	"math"
	"slices"

	"herdfs/dal"
	"herdfs/internal/blocklist"
	"herdfs/ndbschema"
)

// rowsPerRead is the most replicas' rows that one view reads.
const rowsPerRead = 1024

// reconcile makes the rows of some buckets, given in rising order, agree with the replicas
// of held that are in them.
func (r *Recorder) reconcile(ctx context.Context, c *Comparison, come []int, held []blocklist.Replica) error {
	if len(come) == 0 {
		return nil
	}
	hashes, err := dal.View(ctx, r.runner, func(tx *dal.Tx) ([]ndbschema.BucketHash, error) { return r.hashes(tx, c.Storage.ID) })
	if err != nil {
		return err
	}
	theirs := r.divide(come, held)
	var changes []Change
	for s := range stretches(come, hashes) {
		rows, err := r.read(ctx, s)
		if err != nil {
			return err
		}
		c.RowsRead += len(rows)
		var agreed []Change
		for _, hash := range s {
			var ours []ndbschema.ReportedReplica
			ours, rows = cutBucket(rows, hash.Bucket)
			if err := r.recount(ctx, c, hash, ours); err != nil {
				return err
			}
			same, different := diff(ours, latest(theirs[hash.Bucket]))
			agreed, changes = append(agreed, same...), append(changes, different...)
			c.Differences += len(different)
		}
		if c.FullCheck {
			unlisted, err := r.unlisted(ctx, c.Storage, agreed)
			if err != nil {
				return err
			}
			changes = append(changes, unlisted...)
		}
		// Only whole steps go now, so that scattered differences share a transaction.
		whole := len(changes) - len(changes)%changesPerStep
		if err := r.record(ctx, c.Storage, changes[:whole]); err != nil {
			return err
		}
		changes = changes[whole:]
	}
	return r.record(ctx, c.Storage, changes)
}

// divide returns the replicas that are in some buckets, by bucket.
func (l Ledger) divide(come []int, held []blocklist.Replica) [][]Change {
	byBucket := make([][]Change, l.Buckets())
	for _, r := range held {
		if bucket := l.Bucket(r.ID); r.State != blocklist.Temporary && contains(come, bucket) {
			status := ndbschema.ReplicaStatus{Stamp: r.Stamp, Length: r.Length, State: ndbschema.ReplicaState(r.State)}
			byBucket[bucket] = append(byBucket[bucket], Change{BlockID: r.ID, ReplicaStatus: status})
		}
	}
	return byBucket
}

// A stretch is neighbouring buckets, whose rows one scan passes through.
type stretch []ndbschema.BucketHash

// stretches groups buckets so that a stretch of several fits one read.
func stretches(come []int, hashes []ndbschema.BucketHash) iter.Seq[stretch] {
	return func(yield func(stretch) bool) {
		for start := 0; start < len(come); {
			rows, end := hashes[come[start]].Replicas, start+1
			for ; end < len(come) && come[end] == come[end-1]+1; end++ {
				if rows += hashes[come[end]].Replicas; rows >= rowsPerRead {
					break
				}
			}
			if !yield(hashes[come[start] : come[end-1]+1]) {
				return
			}
			start = end
		}
	}
}

// read returns the rows of a stretch. Its counts say how many to ask for, but only the
// row after the last shows that there are no more.
func (r *Recorder) read(ctx context.Context, s stretch) (rows []ndbschema.ReportedReplica, _ error) {
	first, last, expected := s[0], s[len(s)-1], 0
	for _, hash := range s {
		expected += int(hash.Replicas)
	}
	after := ndbschema.ReportedKey{BucketKey: ndbschema.BucketKey{Storage: first.Storage, Bucket: first.Bucket - 1}, BlockID: math.MaxInt64}
	for {
		page := dal.Page[ndbschema.ReportedKey]{Partition: first.Storage, After: &after, Limit: rowsPerRead}
		if left := expected - len(rows); left >= 0 {
			page.Limit = min(page.Limit, left+1)
		}
		found, err := dal.View(ctx, r.runner, func(tx *dal.Tx) ([]ndbschema.ReportedReplica, error) {
			return ndbschema.ReportedReplicas.Scan(tx, page)
		})
		found, _ = cutBucket(found, last.Bucket)
		if rows = append(rows, found...); len(found) < page.Limit {
			return rows, err
		}
		after = found[len(found)-1].ReportedKey
	}
}

// cutBucket cuts rows, which are in key order, at the end of a bucket.
func cutBucket(rows []ndbschema.ReportedReplica, bucket int64) (through, beyond []ndbschema.ReportedReplica) {
	end, _ := slices.BinarySearchFunc(rows, bucket+1, func(row ndbschema.ReportedReplica, bucket int64) int {
		return cmp.Compare(row.Bucket, bucket)
	})
	return rows[:end], rows[end:]
}

// recount repairs a hash that disagrees with the rows that were read after it, unless it
// has changed since.
func (r *Recorder) recount(ctx context.Context, c *Comparison, seen ndbschema.BucketHash, rows []ndbschema.ReportedReplica) error {
	right := orEmpty(nil, seen.BucketKey)
	for i := range rows {
		r.countIn(&right, &rows[i])
	}
	if right == seen {
		return nil
	}
	repaired, err := dal.Update(ctx, r.runner, func(tx *dal.Tx) (bool, error) {
		stored, err := ndbschema.BucketHashes.Get(tx, seen.BucketKey)
		if err != nil || orEmpty(stored, seen.BucketKey) != seen {
			return false, err
		}
		setHash(tx, stored, right)
		return true, nil
	})
	if repaired {
		c.Repairs++
	}
	return err
}

// diff returns those of held that are as stored, and the changes that would leave only held.
// Both lists are in order of block.
func diff(stored []ndbschema.ReportedReplica, held []Change) (same, different []Change) {
	for len(stored) > 0 {
		switch row := stored[0]; {
		case len(held) == 0 || held[0].BlockID > row.BlockID:
			different, stored = append(different, Change{BlockID: row.BlockID, Gone: true}), stored[1:]
		case held[0].BlockID < row.BlockID:
			different, held = append(different, held[0]), held[1:]
		case held[0].ReplicaStatus != row.ReplicaStatus:
			different, held, stored = append(different, held[0]), held[1:], stored[1:]
		default:
			same, held, stored = append(same, held[0]), held[1:], stored[1:]
		}
	}
	return same, append(different, held...)
}

// unlisted returns those of a storage's replicas that no block lists, or lists as
// presumed. No hash covers the blocks' own rows, so only this finds one that is wrong.
func (r *Recorder) unlisted(ctx context.Context, storage ndbschema.Storage, held []Change) (unlisted []Change, _ error) {
	for step := range slices.Chunk(held, rowsPerRead) {
		found, err := dal.View(ctx, r.runner, func(tx *dal.Tx) (found []Change, _ error) {
			listings, err := findListings(tx, storage, step)
			for i, listing := range listings {
				if listing == nil || listing.replica == nil || listing.replica.Presumed {
					found = append(found, step[i])
				}
			}
			return found, err
		})
		if err != nil {
			return nil, err
		}
		unlisted = append(unlisted, found...)
	}
	return unlisted, nil
}
