package ndbschema

import "herdfs/dal"

// RootID is the id of the root directory, as in Apache HDFS. Its key is the zero
// [InodeKey].
const RootID int64 = 16385

// An InodeKey is an entry's place in the tree.
type InodeKey struct {
	Parent int64
	Name   Name
}

func (k *InodeKey) columns(c *dal.Columns) {
	c.Int("parent_id", &k.Parent)
	c.Bytes("name", 2*MaxName, (*string)(&k.Name))
}

// An InodeType tells files from directories and symbolic links.
type InodeType int64

// The types of inode.
const (
	TypeDirectory InodeType = 1
	TypeFile      InodeType = 2
	TypeSymlink   InodeType = 3
)

// InodeFlags are the properties that few inodes have.
type InodeFlags int64

const (
	// HasQuota marks a directory that has a row in [Quotas].
	HasQuota InodeFlags = 1 << iota
	// SafeMode is a flag of the root. It makes the whole namespace read-only.
	SafeMode
	// SmallFilesOff keeps the files below a directory out of the store.
	SmallFilesOff
	// SmallFilesOn lets them in again. The nearest of the two counts.
	SmallFilesOn
	// Outgrown marks a file that has been too large for the store, and has shrunk since.
	Outgrown
	// Imported marks a file that came from Apache HDFS. It stays out of the store until an
	// [Intake] reaches it.
	Imported
	// SmallFilesBarred is a flag of the root. It keeps all files out of the store, and has those
	// that are there moved to datanodes.
	SmallFilesBarred
)

// An Inode is a file, a directory or a symbolic link.
type Inode struct {
	InodeKey
	ID int64
	// Version rises with every change, so a row never repeats.
	Version    int64
	Type       InodeType
	Mode       int64
	Owner      string
	Group      string
	AccessTime int64

	// These are zero for a directory, whose time is in its [Directory].
	ModTime     int64
	Replication int64
	BlockSize   int64
	// Open means that the file has a [Lease].
	Open bool
	// Size, BlockCount and LastStamp sum up the file's [Block] rows: the total of
	// their lengths, their number, and the stamp of the last.
	Size       int64
	BlockCount int64
	LastStamp  int64

	// Frozen keeps every writer out of a directory and all that is below it, while
	// the holder of its [Freeze] walks them.
	Frozen bool

	Flags InodeFlags
	// ACL is the id of a row of [ACLs], or 0.
	ACL int64
	// XAttrs counts the inode's rows in [XAttrs].
	XAttrs int64
	// Policy is Hadoop's id of the inode's own storage policy, or 0.
	Policy int64
	// Reserved is the room left in a last block that is being written. Quotas count it
	// as used.
	Reserved int64
}

// Has reports whether the inode has a flag.
func (n *Inode) Has(flag InodeFlags) bool { return n.Flags&flag != 0 }

// IsDir reports whether the inode is a directory.
func (n *Inode) IsDir() bool { return n.Type == TypeDirectory }

// Inodes is partitioned by parent, so a directory is listed from one partition.
var Inodes = dal.NewTable(dal.TableSpec[InodeKey, Inode]{
	ID:         4,
	Name:       "inodes",
	Guard:      Directories,
	IsAncestor: (*Inode).IsDir,
	KeyOf:      func(n *Inode) *InodeKey { return &n.InodeKey },
	Key:        (*InodeKey).columns,
	Values: func(n *Inode, c *dal.Columns) {
		c.Int("id", &n.ID)
		c.Int("version", &n.Version)
		c.Int("type", (*int64)(&n.Type))
		c.Int("mode", &n.Mode)
		c.Bytes("owner", MaxText, &n.Owner)
		c.Bytes("group_name", MaxText, &n.Group)
		c.Int("access_time", &n.AccessTime)
		c.Int("mod_time", &n.ModTime)
		c.Int("replication", &n.Replication)
		c.Int("block_size", &n.BlockSize)
		c.Bool("is_open", &n.Open)
		c.Int("size", &n.Size)
		c.Int("block_count", &n.BlockCount)
		c.Int("last_stamp", &n.LastStamp)
		c.Bool("is_frozen", &n.Frozen)
		c.Int("flags", (*int64)(&n.Flags))
		c.Int("acl_id", &n.ACL)
		c.Int("xattr_count", &n.XAttrs)
		c.Int("storage_policy", &n.Policy)
		c.Int("reserved", &n.Reserved)
	},
})

// An InodeRef finds an inode by its id. It outlives a deleted inode until that
// has been reclaimed, so the key may hold nothing, or another inode.
type InodeRef struct {
	ID  int64
	Key InodeKey
}

// InodeRefs also guards a file's blocks and replicas.
var InodeRefs = dal.NewTable(dal.TableSpec[int64, InodeRef]{
	ID:     5,
	Name:   "inode_ids",
	KeyOf:  func(r *InodeRef) *int64 { return &r.ID },
	Key:    intKey("id"),
	Values: func(r *InodeRef, c *dal.Columns) { r.Key.columns(c) },
})

// A Directory holds what changes with a directory's entries. It is apart from
// the [Inode] so that creating a file writes no row that path lookups read.
type Directory struct {
	ID      int64
	ModTime int64
	Entries int64
	// Digest is the XOR of [Inode.Digest] over the entries. A listing that
	// matches it is of one moment.
	Digest int64
}

// Directories guards the entries of each directory.
var Directories = dal.NewTable(dal.TableSpec[int64, Directory]{
	ID:    6,
	Name:  "directories",
	KeyOf: func(d *Directory) *int64 { return &d.ID },
	Key:   intKey("id"),
	Values: func(d *Directory, c *dal.Columns) {
		c.Int("mod_time", &d.ModTime)
		c.Int("entries", &d.Entries)
		c.Int("digest", &d.Digest)
	},
})

// Digest hashes the inode's id and stored name: FNV-1a over the name, starting
// from the id, then SplitMix64's finalizer.
func (n *Inode) Digest() int64 {
	h := uint64(n.ID) * 0x9e3779b97f4a7c15
	for i := range len(n.Name) {
		h = (h ^ uint64(n.Name[i])) * 0x100000001b3
	}
	h = (h ^ h>>30) * 0xbf58476d1ce4e5b9
	h = (h ^ h>>27) * 0x94d049bb133111eb
	return int64(h ^ h>>31)
}

// A Reclaim is a deleted inode whose entries or blocks are still to be removed.
type Reclaim struct {
	ID   int64
	Type InodeType
	// Receipt is of the delete, which must show before a directory is emptied.
	Receipt dal.Receipt
}

// Reclaims is the queue of the background job that does so.
var Reclaims = dal.NewTable(dal.TableSpec[int64, Reclaim]{
	ID:    7,
	Name:  "reclaims",
	KeyOf: func(r *Reclaim) *int64 { return &r.ID },
	Key:   intKey("inode_id"),
	Values: func(r *Reclaim, c *dal.Columns) {
		c.Int("type", (*int64)(&r.Type))
		c.Bytes("receipt", dal.MaxReceipt, (*string)(&r.Receipt))
	},
})

// A Freeze says which namenode has set [Inode.Frozen] on a directory.
type Freeze struct {
	Inode    int64
	Namenode int64
}

// Freezes needs no guard, since a row is added only together with the flag.
var Freezes = dal.NewTable(dal.TableSpec[int64, Freeze]{
	ID:     20,
	Name:   "frozen_subtrees",
	KeyOf:  func(f *Freeze) *int64 { return &f.Inode },
	Key:    intKey("inode_id"),
	Values: func(f *Freeze, c *dal.Columns) { c.Int("namenode_id", &f.Namenode) },
})
