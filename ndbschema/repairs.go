package ndbschema

import "herdfs/dal"

// A BlockCheck asks that a block's replicas be counted.
type BlockCheck struct {
	BlockID int64
}

// BlockChecks is a queue. It needs no guard, since a row is added and removed only under
// its file's.
var BlockChecks = dal.NewTable(dal.TableSpec[int64, BlockCheck]{
	ID:     32,
	Name:   "block_checks",
	KeyOf:  func(c *BlockCheck) *int64 { return &c.BlockID },
	Key:    intKey("block_id"),
	Values: func(*BlockCheck, *dal.Columns) {},
})

// A FileCheck is a [BlockCheck] for each block of a file, from the index From on.
type FileCheck struct {
	Inode, From int64
}

// FileChecks is a queue.
var FileChecks = dal.NewTable(dal.TableSpec[int64, FileCheck]{
	ID:     33,
	Name:   "file_checks",
	KeyOf:  func(c *FileCheck) *int64 { return &c.Inode },
	Key:    intKey("inode_id"),
	Values: func(c *FileCheck, columns *dal.Columns) { columns.Int("from_index", &c.From) },
})

// A Trouble is what is wrong with a block's replicas.
type Trouble int64

// The troubles. Those that a copy would cure come first, the most urgent leading.
const (
	// LastCopy means that too few are left, and only one at most in service.
	LastCopy Trouble = iota + 1
	// FewCopies means that less than a third are left.
	FewCopies
	// Short means that any are lacking.
	Short
	// Misplaced means that all are in one rack, and need not be.
	Misplaced
	// Missing means that no sound replica can be reached.
	Missing
	// Surplus means that some are to be deleted, once the rest are certain.
	Surplus
	// Unconfirmed means that a datanode has yet to report one.
	Unconfirmed
)

// A Repair is what was last found of a block that is in trouble.
type Repair struct {
	BlockID int64
	Trouble Trouble
	// Wanted is the file's replication. Good counts sound replicas that are in service,
	// and Corrupt the useless ones.
	Wanted, Good, Corrupt int64
	Since                 int64
	// DueAt is when to look again, if nothing else has happened by then.
	DueAt int64
	// Offered means that the block has rows in [CopyOffers].
	Offered bool
	// Source is the datanode that was last told to copy the block, at OrderedAt.
	Source, OrderedAt int64
}

// Repairs needs no guard, since a row comes and goes with [Block.Ailing].
var Repairs = dal.NewTable(dal.TableSpec[int64, Repair]{
	ID:    34,
	Name:  "repairs",
	KeyOf: func(r *Repair) *int64 { return &r.BlockID },
	Key:   intKey("block_id"),
	Values: func(r *Repair, c *dal.Columns) {
		c.Int("trouble", (*int64)(&r.Trouble))
		c.Int("wanted", &r.Wanted)
		c.Int("good", &r.Good)
		c.Int("corrupt", &r.Corrupt)
		c.Int("since", &r.Since)
		c.Int("due_at", &r.DueAt)
		c.Bool("offered", &r.Offered)
		c.Int("source_id", &r.Source)
		c.Int("ordered_at", &r.OrderedAt)
	},
})

// A CopyOffer says that a datanode could make a copy that a block needs. It is a hint, and
// may outlive the need.
type CopyOffer struct {
	Datanode int64
	Trouble  Trouble
	BlockID  int64
}

// CopyOffers is a queue for each datanode, with the most endangered blocks first.
var CopyOffers = dal.NewTable(dal.TableSpec[CopyOffer, CopyOffer]{
	ID:    35,
	Name:  "copy_offers",
	KeyOf: func(o *CopyOffer) *CopyOffer { return o },
	Key: func(o *CopyOffer, c *dal.Columns) {
		c.Int("datanode_id", &o.Datanode)
		c.Int("trouble", (*int64)(&o.Trouble))
		c.Int("block_id", &o.BlockID)
	},
	Values: func(*CopyOffer, *dal.Columns) {},
})
