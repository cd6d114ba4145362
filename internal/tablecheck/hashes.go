package tablecheck

import (
	"math"
	"slices"

	"herdfs/dal"
	"herdfs/internal/blocklist"
	"herdfs/internal/buckets"
	"herdfs/ndbschema"
)

// schemeOf returns the cluster's way with buckets, or reports why it has none.
func schemeOf(r *reading) *buckets.Scheme {
	cluster := need(r, ndbschema.Clusters, ndbschema.Only)
	if cluster == nil {
		return nil
	}
	scheme, err := buckets.New(buckets.Spec(cluster.Scheme))
	if err != nil {
		r.failf("cluster: %v", err)
		return nil
	}
	return scheme
}

// checkBucket recounts what a storage has reported in one bucket.
func checkBucket(l *look, key ndbschema.BucketKey) {
	var scheme *buckets.Scheme
	if l.read(func(r *reading) { scheme = schemeOf(r) }); scheme == nil {
		l.faults = nil // That is reported once, by checkFoundations.
		return
	}
	var counted ndbschema.BucketHash
	stored := recount(l, ndbschema.ReportedReplicas, func(r *reading, after *ndbschema.ReportedKey) (ndbschema.BucketHash, []ndbschema.ReportedReplica) {
		hash := valueOf(get(r, ndbschema.BucketHashes, key))
		// A scan cannot be told to stop at the next bucket.
		page := dal.Page[ndbschema.ReportedKey]{Partition: key.Storage, After: after, Limit: int(min(max(hash.Replicas, 0), pageSize-1)) + 1}
		if after == nil {
			page.After = &ndbschema.ReportedKey{BucketKey: key, BlockID: math.MinInt64}
		}
		return hash, slices.DeleteFunc(scan(r, ndbschema.ReportedReplicas, page), func(row ndbschema.ReportedReplica) bool { return row.BucketKey != key })
	}, func(row *ndbschema.ReportedReplica) {
		if row.Bucket != int64(scheme.Bucket(row.BlockID)) {
			l.failf("reported_replicas: %+v is in the wrong bucket", row.ReportedKey)
		}
		replica := blocklist.Replica{ID: row.BlockID, Length: row.Length, Stamp: row.Stamp, State: blocklist.State(row.State)}
		counted = ndbschema.BucketHash{BucketKey: key, Hash: scheme.Add(counted.Hash, replica), Replicas: counted.Replicas + 1}
	})
	switch stored {
	case counted:
	case ndbschema.BucketHash{}:
		l.failf("bucket_hashes: %+v has replicas, and no hash", key)
	default:
		l.failf("bucket_hashes: %+v has %x for %d replicas, which is not what was reported", key, stored.Hash, stored.Replicas)
	}
}

// checkReported takes the buckets that a sweep of the hashes cannot find.
func checkReported(l *look, key ndbschema.BucketKey) {
	var hashed bool
	if l.read(func(r *reading) { hashed = get(r, ndbschema.BucketHashes, key) != nil }); !hashed {
		checkBucket(l, key)
	}
}
