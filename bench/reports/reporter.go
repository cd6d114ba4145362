package main

import (
	"context"
	"errors"
	"slices"
	"time"

	"herdfs/internal/blocklist"
	"herdfs/internal/buckets"
	"herdfs/internal/hdfspb"
	"herdfs/internal/simnode"
)

// askAgainAfter stands in for the time between heartbeats.
const askAgainAfter = 10 * time.Millisecond

var errVoid = errors.New("the namenode calls a new lease void")

// A reporter is a datanode with one storage.
type reporter struct {
	*simnode.Node
	// byBucket is nil for a namenode that takes no hashes.
	byBucket [][]blocklist.Replica
	hashes   []byte
	list     *hdfspb.StorageBlockReport
}

// hold readies the reports of a storage that has the replicas of some blocks, as a real
// datanode has them ready. Only the calls are timed.
func (r *reporter) hold(first, end int) {
	held := make([]blocklist.Replica, 0, end-first)
	for i := first; i < end; i++ {
		held = append(held, replica(i))
	}
	if r.list = r.Encode(held); r.Scheme == nil {
		return
	}
	hashes := r.Scheme.NewHashes()
	r.byBucket = make([][]blocklist.Replica, r.Scheme.Buckets())
	for _, replica := range held {
		bucket := &r.byBucket[r.Scheme.Bucket(replica.ID)]
		*bucket = append(*bucket, replica)
		hashes.Add(replica)
	}
	r.hashes = hashes.Pack()
}

func (r *reporter) awaitLease(ctx context.Context) (uint64, error) {
	for {
		resp, err := r.Heartbeat(ctx, true)
		if lease := resp.GetFullBlockReportLeaseId(); lease != 0 || err != nil {
			return lease, err
		}
		time.Sleep(askAgainAfter)
	}
}

// report gets a lease and sends a whole report. It returns how many buckets were wanted.
func (r *reporter) report(ctx context.Context, stock bool) (int, error) {
	lease, err := r.awaitLease(ctx)
	if err != nil {
		return 0, err
	}
	if stock {
		return 0, r.SendList(ctx, lease, r.list)
	}
	wanted, void, err := r.SendHashes(ctx, lease, r.hashes)
	perCall := max(1, buckets.ReplicasPerCall/(1+len(r.byBucket[0])))
	for named := range slices.Chunk(wanted, perCall) {
		if void || err != nil {
			break
		}
		var held []blocklist.Replica
		for _, bucket := range named {
			held = append(held, r.byBucket[bucket]...)
		}
		void, err = r.SendBuckets(ctx, lease, named, held)
	}
	if void {
		err = errVoid
	}
	return len(wanted), err
}
