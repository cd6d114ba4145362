package ndbschema

import "herdfs/dal"

// A BucketScheme names the way in which each storage's replicas are divided into
// buckets and hashed.
type BucketScheme struct {
	Buckets                    int
	Assignment, Hash, Combiner string
}

func (s *BucketScheme) schemeColumns(c *dal.Columns) {
	buckets := int64(s.Buckets)
	c.Int("buckets", &buckets)
	s.Buckets = int(buckets)
	c.Bytes("bucket_assignment", MaxText, &s.Assignment)
	c.Bytes("bucket_hash", MaxText, &s.Hash)
	c.Bytes("bucket_combiner", MaxText, &s.Combiner)
}

// A BucketKey names one of a storage's buckets.
type BucketKey struct {
	Storage int64
	Bucket  int64
}

func (k *BucketKey) columns(c *dal.Columns) {
	c.Int("storage_id", &k.Storage)
	c.Int("bucket", &k.Bucket)
}

// A ReportedKey names a replica by where it is. The bucket follows from the block, by
// the cluster's [BucketScheme].
type ReportedKey struct {
	BucketKey
	BlockID int64
}

// A ReportedReplica is what a storage last said that it holds, whether or not any
// file has the block.
type ReportedReplica struct {
	ReportedKey
	ReplicaStatus
}

// ReportedReplicas is partitioned by storage. Whoever changes a row changes its
// [BucketHash] in the same transaction.
var ReportedReplicas = dal.NewTable(dal.TableSpec[ReportedKey, ReportedReplica]{
	ID:    15,
	Name:  "reported_replicas",
	KeyOf: func(r *ReportedReplica) *ReportedKey { return &r.ReportedKey },
	Key: func(k *ReportedKey, c *dal.Columns) {
		k.columns(c)
		c.Int("block_id", &k.BlockID)
	},
	Values: func(r *ReportedReplica, c *dal.Columns) { r.statusColumns(c) },
})

// A BucketHash sums up a bucket's rows in [ReportedReplicas].
type BucketHash struct {
	BucketKey
	Hash     [20]byte
	Replicas int64
}

// BucketHashes is partitioned by storage, and has no row for an empty bucket. Neither it
// nor [ReportedReplicas] needs a guard: a row that was found missing is added by an
// insert, which fails if another has come meanwhile.
var BucketHashes = dal.NewTable(dal.TableSpec[BucketKey, BucketHash]{
	ID:    28,
	Name:  "bucket_hashes",
	KeyOf: func(b *BucketHash) *BucketKey { return &b.BucketKey },
	Key:   (*BucketKey).columns,
	Values: func(b *BucketHash, c *dal.Columns) {
		hash := string(b.Hash[:])
		c.Bytes("hash", len(b.Hash), &hash)
		copy(b.Hash[:], hash)
		c.Int("replicas", &b.Replicas)
	},
})

// A PermitKey names a namenode's row in [ReportPermits].
type PermitKey struct {
	Cluster  int64 // always Only
	Namenode int64
}

// Permits are a namenode's part of the block reports that may run at once.
type Permits struct {
	PermitKey
	// Wanted counts its datanodes that are reporting or waiting to, and Held those that it
	// may let report. Only the namenode itself changes them.
	Wanted, Held int64
	// Allotted is how many the leader lets it hold while another namenode is short.
	Allotted int64
	// Ticket is its place in the queue. It goes to the back when it begins a report while
	// another is short.
	Ticket int64
}

// ReportPermits has a row for each namenode that wants or holds any. The cluster's one row guards
// them all, since it is their sum that is limited.
var ReportPermits = dal.NewTable(dal.TableSpec[PermitKey, Permits]{
	ID:       31,
	Name:     "report_permits",
	Guard:    Clusters,
	GuardAll: true,
	KeyOf:    func(p *Permits) *PermitKey { return &p.PermitKey },
	Key: func(k *PermitKey, c *dal.Columns) {
		c.Int("cluster", &k.Cluster)
		c.Int("namenode_id", &k.Namenode)
	},
	Values: func(p *Permits, c *dal.Columns) {
		c.Int("wanted", &p.Wanted)
		c.Int("held", &p.Held)
		c.Int("allotted", &p.Allotted)
		c.Int("ticket", &p.Ticket)
	},
})
