package exporter

import (
	"context"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"herdfs/dal"
	"herdfs/internal/fsimage"
	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/leases"
	"herdfs/namenode/internal/namespace"
	"herdfs/namenode/internal/storagepolicy"
	"herdfs/ndbschema"
)

// nvdimmLayout is the first that knows that type of storage.
const nvdimmLayout = -67

// belongings are the rows that some inodes have in other tables.
type belongings struct {
	guards map[int64]*ndbschema.Directory
	quotas map[int64]*ndbschema.Quota
	leases map[int64]*ndbschema.Lease
	links  map[int64]*ndbschema.Symlink
	blocks map[ndbschema.BlockKey]*ndbschema.Block
	xattrs map[ndbschema.XAttrKey]*ndbschema.XAttr
	acls   map[int64][]fsimage.ACLEntry
}

func fetchBelongings(ctx context.Context, runner *dal.Runner, entries []entry) (*belongings, error) {
	var dirs, limited, open, links []int64
	var blocks []ndbschema.BlockKey
	var xattrs []ndbschema.XAttrKey
	withACL := map[int64]entry{}
	for _, e := range entries {
		dirs = appendIf(dirs, e.ID, e.IsDir())
		limited = appendIf(limited, e.ID, e.Has(ndbschema.HasQuota))
		open = appendIf(open, e.ID, e.Open)
		links = appendIf(links, e.ID, e.Type == ndbschema.TypeSymlink)
		for index := range e.BlockCount {
			blocks = append(blocks, ndbschema.BlockKey{Inode: e.ID, Index: index})
		}
		xattrs = append(xattrs, namespace.XAttrKeys(e.Inode)...)
		if e.ACL != 0 {
			withACL[e.ACL] = e
		}
	}
	b := new(belongings)
	var g errgroup.Group
	g.Go(func() (err error) { b.guards, err = fetch(ctx, runner, ndbschema.Directories, dirs); return err })
	g.Go(func() (err error) { b.quotas, err = fetch(ctx, runner, ndbschema.Quotas, limited); return err })
	g.Go(func() (err error) { b.leases, err = fetch(ctx, runner, ndbschema.Leases, open); return err })
	g.Go(func() (err error) { b.links, err = fetch(ctx, runner, ndbschema.Symlinks, links); return err })
	g.Go(func() (err error) { b.blocks, err = fetch(ctx, runner, ndbschema.Blocks, blocks); return err })
	g.Go(func() (err error) { b.xattrs, err = fetch(ctx, runner, ndbschema.XAttrs, xattrs); return err })
	g.Go(func() (err error) { b.acls, err = fetchACLs(ctx, runner, withACL); return err })
	return b, g.Wait()
}

func appendIf(ids []int64, id int64, wanted bool) []int64 {
	if wanted {
		return append(ids, id)
	}
	return ids
}

// fetchACLs takes an inode for each list.
func fetchACLs(ctx context.Context, runner *dal.Runner, users map[int64]entry) (map[int64][]fsimage.ACLEntry, error) {
	acls := make(map[int64][]fsimage.ACLEntry, len(users))
	for id, user := range users {
		extension, err := dal.View(ctx, runner, func(tx *dal.Tx) (access.ACL, error) { return access.ExtensionOf(tx, user.Inode) })
		if err != nil {
			return nil, fmt.Errorf("%s: %w", user.path(), err)
		}
		for _, e := range extension {
			acls[id] = append(acls[id], fsimage.ACLEntry{Default: e.Default, Type: fsimage.ACLType(e.Class), Name: e.Name, Perm: uint8(e.Grant)})
		}
	}
	return acls, nil
}

// describe returns an entry as an image has it. Its flags stay behind: those that mirror an
// xattr or a quota come back with these, and the rest mean nothing to Apache.
func (b *belongings) describe(e entry) (*fsimage.Inode, error) {
	n := &fsimage.Inode{
		ID: e.ID, Name: []byte(e.Name.String()), Owner: e.Owner, Group: e.Group, Mode: uint16(e.Mode),
		ModTime: e.ModTime, AccessTime: e.AccessTime, ACL: b.acls[e.ACL], Policy: uint8(e.Policy),
	}
	if err := b.addXAttrs(e, n); err != nil {
		return nil, err
	}
	switch e.Type {
	case ndbschema.TypeDirectory:
		return n, b.describeDirectory(e, n)
	case ndbschema.TypeFile:
		return n, b.describeFile(e, n)
	}
	link := b.links[e.ID]
	if link == nil {
		return nil, damaged(e.path(), "its type")
	}
	n.Type, n.Target = fsimage.Symlink, []byte(link.Target)
	return n, nil
}

func (b *belongings) addXAttrs(e entry, n *fsimage.Inode) error {
	var rows []*ndbschema.XAttr
	for _, key := range namespace.XAttrKeys(e.Inode) {
		rows = append(rows, b.xattrs[key])
	}
	if slices.Contains(rows, nil) {
		return damaged(e.path(), "its xattrs")
	}
	slices.SortFunc(rows, namespace.CompareXAttrs)
	for _, row := range rows {
		n.XAttrs = append(n.XAttrs, fsimage.XAttr{Name: row.Name, Value: []byte(row.Value)})
	}
	return nil
}

func (b *belongings) describeDirectory(e entry, n *fsimage.Inode) error {
	guard, quota := b.guards[e.ID], b.quotas[e.ID]
	switch {
	case guard == nil:
		return damaged(e.path(), "its type")
	case quota == nil && e.Has(ndbschema.HasQuota):
		return damaged(e.path(), "its quota")
	case quota != nil:
		n.Quota = &fsimage.Quota{Names: quota.Limits.Names, Space: quota.Limits.Space, ByType: quota.Limits.ByType}
	}
	n.Type, n.ModTime = fsimage.Directory, guard.ModTime
	return nil
}

// describeFile gives a last block that is being recovered the stamp that it had before. Its
// replicas have that or a later one, which Apache accepts of an open file, and recovers again.
func (b *belongings) describeFile(e entry, n *fsimage.Inode) error {
	n.Type, n.Replication, n.BlockSize = fsimage.File, uint16(e.Replication), e.BlockSize
	var size, lastStamp int64
	for index := range e.BlockCount {
		switch block := b.blocks[ndbschema.BlockKey{Inode: e.ID, Index: index}]; {
		case block == nil:
			return damaged(e.path(), "its blocks")
		case block.Tier != ndbschema.OnDatanodes: // Those that have a content have been refused already.
			return damaged(e.path(), "where its bytes are")
		default:
			n.Blocks = append(n.Blocks, fsimage.Block{ID: block.ID, Stamp: block.Stamp, Length: block.Length})
			size, lastStamp = size+block.Length, block.Stamp
		}
	}
	switch lease := b.leases[e.ID]; {
	case size != e.Size, e.BlockCount > 0 && lastStamp != e.LastStamp:
		return damaged(e.path(), "its blocks")
	case lease == nil && e.Open:
		return damaged(e.path(), "its lease")
	case lease != nil:
		n.Lease = &fsimage.Lease{Client: leases.ClientOf(lease.Holder), Machine: lease.Machine}
	}
	return nil
}

func usesNVDIMM(n *fsimage.Inode) bool {
	const nvdimm = hdfspb.StorageType_NVDIMM
	policy := storagepolicy.ByID(int64(n.Policy))
	return (policy != nil && slices.Contains(policy.Types, nvdimm)) || (n.Quota != nil && n.Quota.ByType[nvdimm] != fsimage.Unlimited)
}
