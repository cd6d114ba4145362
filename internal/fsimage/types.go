// Package fsimage reads and writes what an Apache Hadoop 3 namenode keeps on disk: the image of
// its namespace, and the name directory around that. It knows nothing of HerdFS's store.
//
// An image has a record for each inode, in no useful order and without its parent, and a record
// for each directory that lists its children. Both are streamed, so memory does not grow with the
// namespace. All times are in milliseconds since 1970.
package fsimage

import "herdfs/internal/hdfspb"

// RootID is the id of the root directory.
const RootID = 16385

// Layout versions count down. Apache's namenode starts only from its own, unless it is told to upgrade.
const (
	OldestLayout = -64 // Hadoop 3.0
	NewestLayout = -67 // Hadoop 3.4 and 3.5
)

// A Header has an image's version and counters.
type Header struct {
	Layout      int32
	NamespaceID int32
	// TxID is the last transaction that the image includes.
	TxID int64
	// These are the last that were given out.
	LastInodeID, LastBlockID, LastStripedBlockID, LastStamp int64
	// Blocks from before Hadoop 2.1 have random ids, and stamps of their own sequence. Those
	// are below LegacyStampLimit, which is 0 in a younger cluster.
	LastLegacyStamp, LegacyStampLimit int64
	// RollingUpgradeStart is 0 unless one is under way.
	RollingUpgradeStart int64
}

// A Type tells files from directories and symbolic links.
type Type uint8

// The types of inode, numbered as in the image.
const (
	File      Type = 1
	Directory Type = 2
	Symlink   Type = 3
)

// An Inode is a file, a directory or a symbolic link.
type Inode struct {
	ID   int64
	Type Type
	// Name is empty for the root.
	Name         []byte
	Owner, Group string
	// Mode includes the sticky bit. With an access ACL, its group bits are the mask.
	Mode    uint16
	ModTime int64
	// AccessTime is 0 for a directory.
	AccessTime int64
	// ACL is what a list adds to the mode: named users, the owning group and named groups,
	// and then all default entries.
	ACL    []ACLEntry
	XAttrs []XAttr
	// Policy is the id of the inode's own storage policy, or 0. An image keeps a directory's in
	// an xattr, which XAttrs leaves out.
	Policy uint8

	// These are for a file.
	Replication uint16
	BlockSize   int64
	Blocks      []Block
	// Striped means that it is erasure-coded, by ECPolicy, and has no Replication.
	Striped  bool
	ECPolicy uint8
	// Lease is nil unless it is open. Its last block is then under construction.
	Lease *Lease

	// Quota is nil unless this is a directory that has one.
	Quota *Quota

	// Target is where a link points.
	Target []byte
}

// A Block is part of a file.
type Block struct {
	ID, Stamp, Length int64
}

// A Lease says who has a file open.
type Lease struct {
	Client, Machine string
}

// Unlimited is a limit of a [Quota] that is not set.
const Unlimited = -1

// A Quota limits a directory. Apache's limit on the root, the greatest int64, counts as Unlimited.
type Quota struct {
	Names, Space int64
	// ByType is indexed by [hdfspb.StorageType].
	ByType [hdfspb.StorageType_NVDIMM + 1]int64
}

// NoQuota returns a Quota whose limits are all Unlimited.
func NoQuota() Quota {
	q := Quota{Names: Unlimited, Space: Unlimited}
	for t := range q.ByType {
		q.ByType[t] = Unlimited
	}
	return q
}

// An ACLType says whom an entry is for.
type ACLType uint8

// The types of entry, numbered as in the image and on the wire.
const (
	ACLUser ACLType = iota
	ACLGroup
	ACLMask
	ACLOther
)

// An ACLEntry is a line of an access control list.
type ACLEntry struct {
	Default bool
	Type    ACLType
	// Name is empty for the owner, the owning group, the mask and others.
	Name string
	// Perm has the three bits rwx.
	Perm uint8
}

// An XAttr is an extended attribute.
type XAttr struct {
	// Name starts with its namespace, in lower case, as in "user.origin".
	Name  string
	Value []byte
}

// A Listing is the children of a directory. An empty directory has none in the image.
type Listing struct {
	Parent int64
	// Children are in the order of their names, compared as signed bytes. Any that were
	// renamed while a snapshot held them come after the rest.
	Children []int64
}

// Secrets is the state of delegation tokens.
type Secrets struct {
	LastKeyID, LastSequence int32
	Keys                    []Key
	Tokens                  []Token
}

// A Key makes the passwords of delegation tokens.
type Key struct {
	ID        int32
	ExpiresAt int64
	Secret    []byte
}

// A Token is a delegation token that has not been cancelled.
type Token struct {
	Sequence, KeyID              int32
	Owner, Renewer, RealUser     string
	IssuedAt, MaxDate, ExpiresAt int64
}

// Snapshots names an image's snapshots. What they hold is neither read nor written.
type Snapshots struct {
	// Allowed are the directories of which snapshots may be taken.
	Allowed []int64
	Taken   []Snapshot
}

// A Snapshot is one of a directory.
type Snapshot struct {
	Directory int64
	Name      string
}

// Cache names what datanodes are told to keep in memory.
type Cache struct {
	Pools      []string
	Directives []Directive
}

// A Directive asks that a path be cached.
type Directive struct {
	Path, Pool string
}

// An Identity is what a name directory's VERSION file says. Datanodes hold the same, and serve
// only a namenode that agrees.
type Identity struct {
	Layout            int32
	NamespaceID       int32
	ClusterID, PoolID string
	CTime             int64
}
