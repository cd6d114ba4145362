package reports

import (
	"cmp"
	"slices"

	"herdfs/dal"
	"herdfs/internal/blocklist"
	"herdfs/internal/buckets"
	"herdfs/ndbschema"
)

// A Ledger keeps what storages have reported, and the hash of each bucket of that.
type Ledger struct{ *buckets.Scheme }

// Key returns the key of a block's replica on a storage.
func (l Ledger) Key(storage, blockID int64) ndbschema.ReportedKey {
	return ndbschema.ReportedKey{BucketKey: ndbschema.BucketKey{Storage: storage, Bucket: int64(l.Bucket(blockID))}, BlockID: blockID}
}

// enter writes changes to distinct blocks. What it takes out of a hash is the stored row,
// never what a report says was there. So a hash follows its rows, in whatever order and
// however often changes come.
func (l Ledger) enter(tx *dal.Tx, storage int64, changes []Change) error {
	keys, bucketKeys := make([]ndbschema.ReportedKey, len(changes)), make([]ndbschema.BucketKey, len(changes))
	for i, change := range changes {
		keys[i] = l.Key(storage, change.BlockID)
		bucketKeys[i] = keys[i].BucketKey
	}
	byBucket := func(a, b ndbschema.BucketKey) int { return cmp.Compare(a.Bucket, b.Bucket) }
	slices.SortFunc(bucketKeys, byBucket)
	bucketKeys = slices.Compact(bucketKeys)
	rows, err := ndbschema.ReportedReplicas.GetAll(tx, keys)
	if err != nil {
		return err
	}
	stored, err := ndbschema.BucketHashes.GetAll(tx, bucketKeys)
	if err != nil {
		return err
	}

	hashes := make([]ndbschema.BucketHash, len(stored))
	for i := range stored {
		hashes[i] = orEmpty(stored[i], bucketKeys[i])
	}
	for i, change := range changes {
		at, _ := slices.BinarySearchFunc(bucketKeys, keys[i].BucketKey, byBucket)
		old, row := rows[i], &ndbschema.ReportedReplica{ReportedKey: keys[i], ReplicaStatus: change.ReplicaStatus}
		switch {
		case old == nil && change.Gone:
		case old == nil:
			ndbschema.ReportedReplicas.Insert(tx, row)
			l.countIn(&hashes[at], row)
		case change.Gone:
			ndbschema.ReportedReplicas.Delete(tx, keys[i])
			l.countOut(&hashes[at], old)
		case *row != *old:
			ndbschema.ReportedReplicas.Put(tx, row)
			l.countOut(&hashes[at], old)
			l.countIn(&hashes[at], row)
		}
	}
	for i := range hashes {
		setHash(tx, stored[i], hashes[i])
	}
	return nil
}

func (l Ledger) countIn(b *ndbschema.BucketHash, row *ndbschema.ReportedReplica) {
	b.Hash, b.Replicas = l.Add(b.Hash, replicaOf(row)), b.Replicas+1
}

func (l Ledger) countOut(b *ndbschema.BucketHash, row *ndbschema.ReportedReplica) {
	b.Hash, b.Replicas = l.Remove(b.Hash, replicaOf(row)), b.Replicas-1
}

func replicaOf(row *ndbschema.ReportedReplica) blocklist.Replica {
	return blocklist.Replica{ID: row.BlockID, Length: row.Length, Stamp: row.Stamp, State: blocklist.State(row.State)}
}

// orEmpty returns the hash of a bucket whose row may be nil.
func orEmpty(row *ndbschema.BucketHash, key ndbschema.BucketKey) ndbschema.BucketHash {
	if row == nil {
		return ndbschema.BucketHash{BucketKey: key}
	}
	return *row
}

// setHash replaces the stored row, which may be nil.
func setHash(tx *dal.Tx, stored *ndbschema.BucketHash, hash ndbschema.BucketHash) {
	switch {
	case hash == orEmpty(stored, hash.BucketKey):
	case hash == orEmpty(nil, hash.BucketKey):
		ndbschema.BucketHashes.Delete(tx, hash.BucketKey)
	case stored == nil:
		ndbschema.BucketHashes.Insert(tx, &hash)
	default:
		ndbschema.BucketHashes.Put(tx, &hash)
	}
}

// hashes returns a storage's hashes, by bucket.
func (l Ledger) hashes(tx *dal.Tx, storage int64) ([]ndbschema.BucketHash, error) {
	rows, err := ndbschema.BucketHashes.Scan(tx, dal.Page[ndbschema.BucketKey]{Partition: storage, Limit: l.Buckets()})
	all := make([]ndbschema.BucketHash, l.Buckets())
	for i := range all {
		all[i].BucketKey = ndbschema.BucketKey{Storage: storage, Bucket: int64(i)}
		if len(rows) > 0 && rows[0].BucketKey == all[i].BucketKey {
			all[i], rows = rows[0], rows[1:]
		}
	}
	return all, err
}
