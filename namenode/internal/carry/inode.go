package carry

import (
	"bytes"
	"slices"
	"strings"

	"herdfs/internal/fsimage"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/leases"
	"herdfs/namenode/internal/namespace"
	"herdfs/namenode/internal/storagepolicy"
	"herdfs/ndbschema"
)

// The xattrs in which Apache keeps features.
const (
	xattrZone      = "raw.hdfs.crypto.encryption.zone"
	xattrEncrypted = "raw.hdfs.crypto.file.encryption.info"
	xattrStriping  = "system.hdfs.erasurecoding.policy"
	xattrSatisfy   = "user.hdfs.sps"
)

// replicationPolicy is the value of xattrStriping that turns erasure coding off: a name, behind its length.
const replicationPolicy = "\x00\x00\x00\x0breplication"

// providedPolicy is the id of the storage policy PROVIDED.
const providedPolicy = 1

// DropsXAttr reports whether an import leaves out an xattr, of an image that has no blockers.
func DropsXAttr(name string) bool { return name == xattrStriping || name == xattrSatisfy }

func (c *checker) inode(n *fsimage.Inode) {
	c.counts.add(n)
	flagIf := func(k *kind, applies bool) {
		if applies {
			c.flagInode(k, n.ID)
		}
	}
	if n.ID != fsimage.RootID {
		c.unmatched += mix(n.ID)
		flagIf(badNames, !nameFits(n.Name))
	}
	flagIf(longOwners, anyTooLong(n.Owner, n.Group))
	flagIf(providedStorage, n.Policy == providedPolicy)
	flagIf(unknownPolicies, n.Policy != 0 && storagepolicy.ByID(int64(n.Policy)) == nil)
	flagIf(largeACLs, len(n.ACL) > 0 && !aclFits(n.ACL))
	flagIf(longTargets, len(n.Target) > ndbschema.MaxLinkTarget)

	flagIf(stripedFiles, n.Striped)
	flagIf(largeBlocks, n.BlockSize < 0 || n.BlockSize > blocks.MaxLength ||
		slices.ContainsFunc(n.Blocks, func(b fsimage.Block) bool { return b.Length < 0 || b.Length > blocks.MaxLength }))
	// A random id above the counter would be given out again, or leave no room for new ones.
	flagIf(legacyBlocks, !n.Striped &&
		slices.ContainsFunc(n.Blocks, func(b fsimage.Block) bool { return b.ID <= 0 || b.ID > c.Image.LastBlockID }))
	if n.Lease != nil {
		flagIf(openFiles, true)
		flagIf(longLeases, anyTooLong(leases.Holder(n.Lease.Client, n.Owner)) || len(n.Lease.Machine) > ndbschema.MaxIPText)
	}

	tooLarge := len(n.XAttrs) > namespace.MaxXAttrs
	for _, x := range n.XAttrs {
		tooLarge = tooLarge || len(x.Name) > ndbschema.MaxXAttrName || len(x.Value) > ndbschema.MaxXAttrValue
		flagIf(encryptionZones, x.Name == xattrZone)
		flagIf(encryptedFiles, x.Name == xattrEncrypted)
		flagIf(satisfying, x.Name == xattrSatisfy)
		if x.Name == xattrStriping {
			flagIf(replicateDirs, string(x.Value) == replicationPolicy)
			flagIf(stripingDirs, string(x.Value) != replicationPolicy)
		}
		flagIf(reservedXAttrs, namespace.Misreads(storedTypes[n.Type], x.Name, x.Value))
	}
	flagIf(largeXAttrs, tooLarge)
}

var storedTypes = [...]ndbschema.InodeType{
	fsimage.File: ndbschema.TypeFile, fsimage.Directory: ndbschema.TypeDirectory, fsimage.Symlink: ndbschema.TypeSymlink,
}

func nameFits(name []byte) bool {
	return len(name) > 0 && len(name) <= ndbschema.MaxName && bytes.IndexByte(name, '/') < 0 && string(name) != "." && string(name) != ".."
}

func anyTooLong(names ...string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return len(name) > ndbschema.MaxText })
}

func keyFits(k fsimage.Key) bool { return len(k.Secret) <= ndbschema.MaxSecret }

func aclFits(acl []fsimage.ACLEntry) bool {
	const longestLine = len("default:group::rwx\n")
	bound := 0
	for _, e := range acl {
		if anyTooLong(e.Name) || strings.Contains(e.Name, "\n") {
			return false
		}
		bound += longestLine + len(e.Name)
	}
	if bound <= ndbschema.MaxACL { // as it is for any that keeps to Apache's limit on entries
		return true
	}
	size := len(acl) - 1 // of the line breaks
	for _, e := range acl {
		size += len(access.Entry{Default: e.Default, Class: access.Class(e.Type), Name: e.Name}.String())
	}
	return size <= ndbschema.MaxACL
}
