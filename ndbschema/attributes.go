package ndbschema

import "herdfs/dal"

// NDB allows a row 30,000 bytes. These are the most that each value may have.
const (
	MaxACL        = 18_000
	MaxXAttrName  = 4096
	MaxXAttrValue = 24_576
	MaxLinkTarget = 24_000
)

// An ACL is what an access control list adds to a mode. Its ID is a hash of its
// Entries, so all the inodes that inherit one share a row, and no row ever changes.
type ACL struct {
	ID int64
	// Entries has a line for each, such as "default:user:alice:r-x".
	Entries string
}

// ACLs is read along with the directories of a path.
var ACLs = dal.NewTable(dal.TableSpec[int64, ACL]{
	ID:              22,
	Name:            "acls",
	IsAncestor:      func(*ACL) bool { return true },
	KeyOf:           func(a *ACL) *int64 { return &a.ID },
	Key:             intKey("id"),
	Values:          func(a *ACL, c *dal.Columns) { c.Bytes("entries", MaxACL, &a.Entries) },
	FullyReplicated: true,
})

// An XAttrKey is an extended attribute's place. Slots run from 0 to below
// [Inode.XAttrs].
type XAttrKey struct {
	Inode, Slot int64
}

// An XAttr is an extended attribute.
type XAttr struct {
	XAttrKey
	// Name starts with its namespace, as in "user.origin".
	Name  string
	Value string
	// Version is the inode's when the attribute was set.
	Version int64
}

// XAttrs needs no guard, since a row changes only together with its inode.
var XAttrs = dal.NewTable(dal.TableSpec[XAttrKey, XAttr]{
	ID:    23,
	Name:  "xattrs",
	KeyOf: func(x *XAttr) *XAttrKey { return &x.XAttrKey },
	Key: func(k *XAttrKey, c *dal.Columns) {
		c.Int("inode_id", &k.Inode)
		c.Int("slot", &k.Slot)
	},
	Values: func(x *XAttr, c *dal.Columns) {
		c.Bytes("name", MaxXAttrName, &x.Name)
		c.Bytes("value", MaxXAttrValue, &x.Value)
		c.Int("version", &x.Version)
	},
})

// A Symlink is where a symbolic link points: a path or a URI.
type Symlink struct {
	Inode  int64
	Target string
}

// Symlinks has a row for each inode of [TypeSymlink].
var Symlinks = dal.NewTable(dal.TableSpec[int64, Symlink]{
	ID:     24,
	Name:   "symlinks",
	KeyOf:  func(s *Symlink) *int64 { return &s.Inode },
	Key:    intKey("inode_id"),
	Values: func(s *Symlink, c *dal.Columns) { c.Bytes("target", MaxLinkTarget, &s.Target) },
})
