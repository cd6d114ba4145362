package ndbschema

import "herdfs/dal"

// typeNames are the storage types that can have a quota, numbered as on the wire.
var typeNames = [...]string{1: "disk", 2: "ssd", 3: "archive", 5: "provided", 6: "nvdimm"}

// Amounts holds one number for each thing that a quota can limit.
type Amounts struct {
	// Names counts inodes, and Space the bytes of all replicas.
	Names, Space int64
	// ByType is Space on each storage type, numbered as on the wire.
	ByType [len(typeNames)]int64
}

// amountColumns names the columns of an [Amounts].
type amountColumns struct {
	names, space string
	byType       [len(typeNames)]string
}

func amountColumnsOf(suffix string) amountColumns {
	columns := amountColumns{names: "names" + suffix, space: "space" + suffix}
	for t, name := range typeNames {
		if name != "" {
			columns.byType[t] = name + suffix
		}
	}
	return columns
}

func (names *amountColumns) visit(a *Amounts, c *dal.Columns) {
	c.Int(names.names, &a.Names)
	c.Int(names.space, &a.Space)
	for t, name := range names.byType {
		if name != "" {
			c.Int(name, &a.ByType[t])
		}
	}
}

// A Usage is what some inodes count against quotas. It does not depend on the
// directories above them, so it holds wherever they are moved.
type Usage struct {
	Amounts
	// First and Rest are the part of Space whose types are left to a storage policy
	// from above: the bytes of first replicas, and of all further ones.
	First, Rest int64
}

// A Quota limits a directory, with all that is below it.
type Quota struct {
	Inode int64
	// Limits has -1 for none.
	Limits Amounts
	// Below leaves out the directory itself, and its storage policy.
	Below Usage
}

var limitColumns, usedColumns = amountColumnsOf("_limit"), amountColumnsOf("_used")

// Quotas needs no guard, since a row is added only together with [HasQuota].
var Quotas = dal.NewTable(dal.TableSpec[int64, Quota]{
	ID:    25,
	Name:  "quotas",
	KeyOf: func(q *Quota) *int64 { return &q.Inode },
	Key:   intKey("inode_id"),
	Values: func(q *Quota, c *dal.Columns) {
		limitColumns.visit(&q.Limits, c)
		usedColumns.visit(&q.Below.Amounts, c)
		c.Int("untyped_first", &q.Below.First)
		c.Int("untyped_rest", &q.Below.Rest)
	},
})
