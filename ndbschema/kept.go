package ndbschema

import (
	"strconv"

	"herdfs/dal"
)

// MaxKeptPath is the most bytes of its path that a [Kept] remembers.
const MaxKeptPath = 24_000

// A KeptKey names one deletion of an inode, which may be restored and deleted again.
type KeptKey struct {
	DeletedAt, Inode int64
}

// Place returns where in [Inodes] the inode is while it is kept. No directory has that
// parent's id, so no path leads there and no two deletes meet at a guard.
func (k KeptKey) Place() InodeKey {
	return InodeKey{Parent: -k.Inode, Name: Name(strconv.FormatInt(k.DeletedAt, 10))}
}

// IsKept reports whether k is the place of the top of a kept tree.
func (k InodeKey) IsKept() bool { return k.Parent < 0 }

// KeptKey is the inverse of [KeptKey.Place].
func (k InodeKey) KeptKey() KeptKey {
	deletedAt, _ := strconv.ParseInt(string(k.Name), 10, 64) // A damaged name gives a key that no row has.
	return KeptKey{DeletedAt: deletedAt, Inode: -k.Parent}
}

// An Extent is how much some trees hold.
type Extent struct {
	// Names counts inodes, Bytes is the length of the files, and Space that of all their replicas.
	Names, Bytes, Space int64
}

// Plus returns the sum of e and f.
func (e Extent) Plus(f Extent) Extent {
	return Extent{e.Names + f.Names, e.Bytes + f.Bytes, e.Space + f.Space}
}

// Minus returns e less f.
func (e Extent) Minus(f Extent) Extent { return e.Plus(Extent{-f.Names, -f.Bytes, -f.Space}) }

func (e *Extent) extentColumns(c *dal.Columns) {
	c.Int("names", &e.Names)
	c.Int("bytes", &e.Bytes)
	c.Int("space", &e.Space)
}

// A Kept is a deleted file, link or tree that can still be restored. All its other rows are
// as they were, but that its top has moved to [KeptKey.Place].
type Kept struct {
	KeptKey
	ExpiresAt int64
	Type      InodeType
	// Path is where it was, or the start of that if PathCut is set.
	Path    string
	PathCut bool
	// User deleted it or, with Overwritten, put something in its place.
	User        string
	Overwritten bool
	// Policy is the storage policy that it inherited there, or 0.
	Policy int64
	// Receipt is for its [Reclaim].
	Receipt dal.Receipt
	// Extent is zero until a background job has counted the tree.
	Extent
}

// Counted reports whether the tree is in the [KeptTotal], and its files have been taken from
// their writers.
func (k *Kept) Counted() bool { return k.Names > 0 }

// Check returns its row in [KeptChecks].
func (k *Kept) Check() KeptCheck {
	if k.Counted() {
		return KeptCheck{k.ExpiresAt, k.KeptKey}
	}
	return KeptCheck{k.DeletedAt, k.KeptKey}
}

func (k *KeptKey) columns(c *dal.Columns) {
	c.Int("deleted_at", &k.DeletedAt)
	c.Int("inode_id", &k.Inode)
}

// KeptTrees is in order of age. It needs no guard, since a row comes and goes with the inode at
// its place.
var KeptTrees = dal.NewTable(dal.TableSpec[KeptKey, Kept]{
	ID:    47,
	Name:  "kept",
	KeyOf: func(k *Kept) *KeptKey { return &k.KeptKey },
	Key:   (*KeptKey).columns,
	Values: func(k *Kept, c *dal.Columns) {
		c.Int("expires_at", &k.ExpiresAt)
		c.Int("type", (*int64)(&k.Type))
		c.Bytes("path", MaxKeptPath, &k.Path)
		c.Bool("is_path_cut", &k.PathCut)
		c.Bytes("deleted_by", MaxText, &k.User)
		c.Bool("is_overwritten", &k.Overwritten)
		c.Int("storage_policy", &k.Policy)
		c.Bytes("receipt", dal.MaxReceipt, (*string)(&k.Receipt))
		k.extentColumns(c)
	},
})

// A KeptCheck is when a [Kept] is next to be looked at: first to be counted, and then to expire.
type KeptCheck struct {
	DueAt int64
	KeptKey
}

// KeptChecks is a queue, in order of time.
var KeptChecks = dal.NewTable(dal.TableSpec[KeptCheck, KeptCheck]{
	ID:    48,
	Name:  "kept_checks",
	KeyOf: func(k *KeptCheck) *KeptCheck { return k },
	Key: func(k *KeptCheck, c *dal.Columns) {
		c.Int("due_at", &k.DueAt)
		k.columns(c)
	},
	Values: func(*KeptCheck, *dal.Columns) {},
})

// A KeptTotal sums up the rows of [KeptTrees] that have been counted.
type KeptTotal struct {
	Key     int64 // always Only
	Entries int64
	Extent
	// GivenUp counts those that have ever gone early to make room, the last of them at GivenUpAt.
	GivenUp, GivenUpAt int64
}

// KeptTotals is written by background jobs and operators, and never by a delete.
var KeptTotals = dal.NewTable(dal.TableSpec[int64, KeptTotal]{
	ID:    49,
	Name:  "kept_totals",
	KeyOf: func(t *KeptTotal) *int64 { return &t.Key },
	Key:   intKey("id"),
	Values: func(t *KeptTotal, c *dal.Columns) {
		c.Int("entries", &t.Entries)
		t.extentColumns(c)
		c.Int("given_up", &t.GivenUp)
		c.Int("given_up_at", &t.GivenUpAt)
	},
})

// KeptTotalsIn returns the one row of [KeptTotals], which is zero until something has been kept.
func KeptTotalsIn(tx *dal.Tx) (total KeptTotal, err error) {
	if found, err := KeptTotals.GetInto(tx, Only, &total); !found {
		return KeptTotal{}, err
	}
	return total, nil
}
