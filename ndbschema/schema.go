// Package ndbschema describes every table of a namespace, and its rows. The
// stores derive their DDL from these descriptions.
//
// A table's ID and name and the order of its columns are stored, so they never
// change. A new column goes last, where older rows read it as zero. Every change is a
// numbered [Migration].
//
// A table is fully replicated if it stays small, is read without locks, and is
// written by no heartbeat and by few requests.
//
// Times are milliseconds since 1970.
package ndbschema

import "herdfs/dal"

// Version is the version of the schema that this package describes: 1, and one for each
// of its migrations.
const Version = 1

// MaxText is the most bytes in the name of a user, group, client or host.
const MaxText = 255

// Layouts returns every table that a store must hold.
func Layouts() []*dal.Layout {
	return append(dal.Layouts(),
		Versions.Layout(), Clusters.Layout(), Counters.Layout(),
		Inodes.Layout(), InodeRefs.Layout(), Directories.Layout(), Reclaims.Layout(),
		Leases.Layout(), Holders.Layout(),
		Blocks.Layout(), BlockRefs.Layout(), Replicas.Layout(),
		Datanodes.Layout(), Storages.Layout(), ReportedReplicas.Layout(), Deletions.Layout(),
		Namenodes.Layout(), Seats.Layout(), Ownerships.Layout(), Freezes.Layout(), Calls.Layout(),
		ACLs.Layout(), XAttrs.Layout(), Symlinks.Layout(), Quotas.Layout(), Recoveries.Layout(), BandwidthOrders.Layout(),
		BucketHashes.Layout(), Quarantines.Layout(), QuarantinedReplicas.Layout(), ReportPermits.Layout(),
		BlockChecks.Layout(), FileChecks.Layout(), Repairs.Layout(), CopyOffers.Layout(), HostRules.Layout(), Watches.Layout(),
		Spreads.Layout(), Contents.Layout(), ContentPages.Layout(), ContentTallies.Layout(), Moves.Layout(), Satisfactions.Layout(),
		Intakes.Layout(), IntakeDirectories.Layout(),
		BlockKeys.Layout(), DelegationKeys.Layout(), DelegationTokens.Layout(),
		KeptTrees.Layout(), KeptChecks.Layout(), KeptTotals.Layout(),
		RollCalls.Layout(), Absentees.Layout(),
		Loads.Layout(),
	)
}

// Only is the key of a table that has a single row.
const Only int64 = 1

// A Cluster is the identity that datanodes keep on their disks, and check.
type Cluster struct {
	Key         int64 // always Only
	ClusterID   string
	NamespaceID int64
	PoolID      string
	CreatedAt   int64
	// Scheme is chosen at formatting, since the keys of [ReportedReplicas] follow from it.
	Scheme BucketScheme
	// Nameservice is the name that its namenodes last went by, if any. It is no part of
	// the identity.
	Nameservice string
	// RestoredAt is when it was last restored from a backup, or 0. Datanodes do not see it, but a
	// namenode that has run since before then must not go on.
	RestoredAt int64
}

// Is reports whether two rows are of the same namespace.
func (c Cluster) Is(other Cluster) bool {
	c.Nameservice = other.Nameservice
	return c == other
}

// Clusters has a row once the store is formatted.
var Clusters = dal.NewTable(dal.TableSpec[int64, Cluster]{
	ID:    2,
	Name:  "cluster",
	KeyOf: func(r *Cluster) *int64 { return &r.Key },
	Key:   intKey("id"),
	Values: func(r *Cluster, c *dal.Columns) {
		c.Bytes("cluster_id", MaxText, &r.ClusterID)
		c.Int("namespace_id", &r.NamespaceID)
		c.Bytes("pool_id", MaxText, &r.PoolID)
		c.Int("created_at", &r.CreatedAt)
		r.Scheme.schemeColumns(c)
		c.Bytes("nameservice", MaxText, &r.Nameservice)
		c.Int("restored_at", &r.RestoredAt)
	},
	FullyReplicated: true,
})

// A Counter holds the lowest id of its kind that nobody has taken.
type Counter struct {
	Name string
	Next int64
}

// Counters has a row for each kind of id that has been issued.
var Counters = dal.NewTable(dal.TableSpec[string, Counter]{
	ID:     3,
	Name:   "counters",
	KeyOf:  func(r *Counter) *string { return &r.Name },
	Key:    textKey("name"),
	Values: func(r *Counter, c *dal.Columns) { c.Int("next", &r.Next) },
})

func intKey(name string) func(*int64, *dal.Columns) {
	return func(key *int64, c *dal.Columns) { c.Int(name, key) }
}

func textKey(name string) func(*string, *dal.Columns) {
	return func(key *string, c *dal.Columns) { c.Bytes(name, MaxText, key) }
}
