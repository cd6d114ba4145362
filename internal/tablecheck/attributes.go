package tablecheck

import (
	"herdfs/internal/hdfspb"
	"herdfs/ndbschema"
)

func (c *checker) checkAttributes() {
	acls := index(c.acls, func(a *ndbschema.ACL) (int64, bool) { return a.ID, true })
	links, wantXAttrs, xattrs := map[int64]string{}, map[int64]int64{}, map[int64]int64{}
	for id, inode := range c.tree {
		if inode.ACL != 0 && !acls[inode.ACL] {
			c.failf("acls: inode %d has the missing ACL %d", id, inode.ACL)
		}
		if inode.Type == ndbschema.TypeSymlink {
			links[id] = "a target"
		}
		if inode.XAttrs != 0 {
			wantXAttrs[id] = inode.XAttrs
		}
	}
	for _, x := range c.xattrs {
		if x.Slot != xattrs[x.Inode] {
			c.failf("xattrs: inode %d has slot %d where %d is due", x.Inode, x.Slot, xattrs[x.Inode])
		}
		xattrs[x.Inode]++
	}
	compare(c, "xattrs", wantXAttrs, xattrs)
	compare(c, "symlinks", links, index(c.symlinks, func(s *ndbschema.Symlink) (int64, string) { return s.Inode, "a target" }))
}

// policyTypes has, by policy id, where a first replica counts and where the rest do. It
// repeats the namenode's table on purpose.
var policyTypes = map[int64][2]hdfspb.StorageType{
	1:  {hdfspb.StorageType_PROVIDED, hdfspb.StorageType_DISK},
	2:  {hdfspb.StorageType_ARCHIVE, hdfspb.StorageType_ARCHIVE},
	5:  {hdfspb.StorageType_DISK, hdfspb.StorageType_ARCHIVE},
	7:  {hdfspb.StorageType_DISK, hdfspb.StorageType_DISK},
	10: {hdfspb.StorageType_SSD, hdfspb.StorageType_DISK},
	12: {hdfspb.StorageType_SSD, hdfspb.StorageType_SSD},
	14: {hdfspb.StorageType_NVDIMM, hdfspb.StorageType_NVDIMM},
	15: {hdfspb.StorageType_DISK, hdfspb.StorageType_DISK},
}

// checkQuotas counts every inode afresh against each quota above it.
func (c *checker) checkQuotas() {
	want := map[int64]ndbschema.Usage{}
	for id, inode := range c.tree {
		if inode.Has(ndbschema.HasQuota) {
			want[id] = ndbschema.Usage{}
		}
		if inode.Reserved != 0 && !inode.Open {
			c.failf("inode %d is closed, but has %d bytes reserved", id, inode.Reserved)
		}
	}
	for _, inode := range c.tree {
		policy := inode.Policy
		for dir := c.tree[inode.Parent]; dir != nil; dir = c.tree[dir.Parent] {
			if used, limited := want[dir.ID]; limited {
				want[dir.ID] = count(used, inode, policy)
			}
			if policy == 0 {
				policy = dir.Policy
			}
		}
	}
	compare(c, "quotas", want, index(c.quotas, func(q *ndbschema.Quota) (int64, ndbschema.Usage) { return q.Inode, q.Below }))
}

func count(used ndbschema.Usage, inode *ndbschema.Inode, policy int64) ndbschema.Usage {
	first := inode.Size + inode.Reserved
	rest := first*inode.Replication - first
	used.Names++
	used.Space += first + rest
	if types, typed := policyTypes[policy]; typed {
		used.ByType[types[0]] += first
		used.ByType[types[1]] += rest
	} else {
		used.First += first
		used.Rest += rest
	}
	return used
}
