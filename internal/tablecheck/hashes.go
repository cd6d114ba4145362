package tablecheck

import (
	"slices"

	"herdfs/internal/blocklist"
	"herdfs/internal/buckets"
	"herdfs/ndbschema"
)

// readReported returns rows and hashes of one moment, even if datanodes are still
// reporting their last deletions.
func readReported(r *reader) (rows []*ndbschema.ReportedReplica, hashes []*ndbschema.BucketHash) {
	for before := read(r, ndbschema.BucketHashes); ; before = hashes {
		rows, hashes = read(r, ndbschema.ReportedReplicas), read(r, ndbschema.BucketHashes)
		if slices.EqualFunc(before, hashes, func(a, b *ndbschema.BucketHash) bool { return *a == *b }) {
			return rows, hashes
		}
	}
}

// checkHashes recounts each bucket of what the storages have reported.
func (c *checker) checkHashes() {
	if len(c.clusters) == 0 {
		c.failf("cluster: there is no row")
		return
	}
	scheme, err := buckets.New(buckets.Spec(c.clusters[0].Scheme))
	if err != nil {
		c.failf("cluster: %v", err)
		return
	}
	recounts := map[ndbschema.BucketKey]ndbschema.BucketHash{}
	for _, r := range c.reported {
		if r.Bucket != int64(scheme.Bucket(r.BlockID)) {
			c.failf("reported_replicas: %+v is in the wrong bucket", r.ReportedKey)
		}
		replica := blocklist.Replica{ID: r.BlockID, Length: r.Length, Stamp: r.Stamp, State: blocklist.State(r.State)}
		sum := recounts[r.BucketKey]
		recounts[r.BucketKey] = ndbschema.BucketHash{BucketKey: r.BucketKey, Hash: scheme.Add(sum.Hash, replica), Replicas: sum.Replicas + 1}
	}
	for _, h := range c.hashes {
		if want := recounts[h.BucketKey]; *h != want {
			c.failf("bucket_hashes: %+v has %x for %d replicas, want %x for %d", h.BucketKey, h.Hash, h.Replicas, want.Hash, want.Replicas)
		}
		delete(recounts, h.BucketKey)
	}
	for key := range recounts {
		c.failf("bucket_hashes: %+v has replicas, and no hash", key)
	}
}
