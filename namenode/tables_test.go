package namenode

import (
	"maps"

	"herdfs/ndbschema"
)

// awaitReclaimed waits until nothing that was deleted is left in the tree's tables.
func (c *cluster) awaitReclaimed() {
	c.t.Helper()
	eventually(c.t, "deleted inodes to be reclaimed", func() bool {
		// A browse is not of one moment, and may miss a row queued behind it.
		return len(rows(c, ndbschema.Reclaims)) == 0 && len(rows(c, ndbschema.InodeRefs)) == len(c.reachable())
	})
}

// reachable returns the inodes that have a path, by id.
func (c *cluster) reachable() map[int64]*ndbschema.Inode {
	children := map[int64][]*ndbschema.Inode{}
	for _, inode := range rows(c, ndbschema.Inodes) {
		children[inode.Parent] = append(children[inode.Parent], inode)
	}
	found := map[int64]*ndbschema.Inode{}
	for queue := children[0]; len(queue) > 0; queue = queue[1:] {
		if found[queue[0].ID] != nil {
			c.t.Fatalf("inode %d has two names", queue[0].ID)
		}
		found[queue[0].ID] = queue[0]
		queue = append(queue, children[queue[0].ID]...)
	}
	return found
}

// checkTables rebuilds each table that follows from another, and compares. Nobody
// may be writing.
func (c *cluster) checkTables() {
	c.t.Helper()
	c.awaitReclaimed()
	inodes := c.reachable()
	if all := rows(c, ndbschema.Inodes); len(all) != len(inodes) {
		c.t.Errorf("%d inodes are stored, and %d have a path", len(all), len(inodes))
	}

	type entries struct{ count, digest int64 }
	type summary struct{ count, size, lastStamp int64 }
	wantRefs, wantDirs, wantOpen, wantBlocks := map[int64]ndbschema.InodeKey{}, map[int64]entries{}, map[int64]bool{}, map[int64]summary{}
	for id, inode := range inodes {
		wantRefs[id] = inode.InodeKey
		if _, met := wantDirs[id]; inode.IsDir() && !met {
			wantDirs[id] = entries{}
		}
		if e := wantDirs[inode.Parent]; id != ndbschema.RootID {
			wantDirs[inode.Parent] = entries{e.count + 1, e.digest ^ inode.Digest()}
		}
		if inode.Open {
			wantOpen[id] = true
		}
		if s := (summary{inode.BlockCount, inode.Size, inode.LastStamp}); s != (summary{}) {
			wantBlocks[id] = s
		}
	}
	compare(c, wantRefs, rows(c, ndbschema.InodeRefs), func(r *ndbschema.InodeRef) (int64, ndbschema.InodeKey) { return r.ID, r.Key })
	compare(c, wantDirs, rows(c, ndbschema.Directories), func(d *ndbschema.Directory) (int64, entries) { return d.ID, entries{d.Entries, d.Digest} })
	compare(c, wantOpen, rows(c, ndbschema.Leases), func(l *ndbschema.Lease) (int64, bool) { return l.Inode, true })

	sums, blockKeys := map[int64]summary{}, map[int64]ndbschema.BlockKey{}
	for _, b := range rows(c, ndbschema.Blocks) {
		sums[b.Inode] = summary{sums[b.Inode].count + 1, sums[b.Inode].size + b.Length, b.Stamp}
		blockKeys[b.ID] = b.BlockKey
	}
	if !maps.Equal(sums, wantBlocks) {
		c.t.Errorf("the blocks add up to %v, and the inodes say %v", sums, wantBlocks)
	}
	compare(c, blockKeys, rows(c, ndbschema.BlockRefs), func(r *ndbschema.BlockRef) (int64, ndbschema.BlockKey) { return r.ID, r.Key })
	for _, r := range rows(c, ndbschema.Replicas) {
		if blockKeys[r.BlockID] != r.BlockKey {
			c.t.Errorf("replica %+v has no block", r)
		}
	}
}

func compare[R any, V comparable](c *cluster, want map[int64]V, stored []*R, entry func(*R) (int64, V)) {
	c.t.Helper()
	got := map[int64]V{}
	for _, row := range stored {
		id, value := entry(row)
		got[id] = value
	}
	if !maps.Equal(got, want) {
		c.t.Errorf("%T: stored %v, want %v", stored, got, want)
	}
}
