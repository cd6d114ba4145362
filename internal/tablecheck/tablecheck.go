// Package tablecheck checks the tables of a namespace against each other, for
// tests. It holds them all in memory.
package tablecheck

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"herdfs/dal"
	"herdfs/ndbschema"
)

// Reclaimed reports whether nothing that was deleted is left in the tree's tables.
func Reclaimed(ctx context.Context, runner *dal.Runner) (bool, error) {
	r := &reader{ctx: ctx, runner: runner}
	if len(read(r, ndbschema.Reclaims)) > 0 {
		return false, nil
	}
	// A browse is not of one moment, and may miss a row queued behind it.
	done := len(read(r, ndbschema.InodeRefs)) == len(reachable(read(r, ndbschema.Inodes)))
	return done && r.err == nil, r.err
}

// Check rebuilds each table that follows from another, and describes every
// difference. No further commit may begin, so wait until [Reclaimed].
func Check(ctx context.Context, runner *dal.Runner) (faults []string, err error) {
	t, err := readTables(ctx, runner)
	if err != nil {
		return nil, err
	}
	c := &checker{tables: t, tree: reachable(t.inodes)}
	c.checkTree()
	c.checkDirectories()
	c.checkLeases()
	c.checkBlocks()
	c.checkWriting()
	c.checkRepairs()
	c.checkContents()
	c.checkHashes()
	c.checkAttributes()
	c.checkQuotas()
	c.checkQuarantines()
	c.checkSeats()
	c.checkUnfinished()
	return c.faults, nil
}

type checker struct {
	*tables
	tree   map[int64]*ndbschema.Inode // those that have a path, by id
	faults []string
}

func (c *checker) failf(format string, args ...any) {
	c.faults = append(c.faults, fmt.Sprintf(format, args...))
}

func (c *checker) checkTree() {
	if root := c.tree[ndbschema.RootID]; root == nil || root.InodeKey != (ndbschema.InodeKey{}) {
		c.failf("there is no root")
	}
	parents := index(c.inodes, func(n *ndbschema.Inode) (int64, int64) { return n.ID, n.Parent })
	keys := map[int64]ndbschema.InodeKey{}
	for _, inode := range c.inodes {
		switch named := c.tree[inode.ID]; {
		case named == inode:
			keys[inode.ID] = inode.InodeKey
		case named != nil:
			c.failf("inode %d has two names: %v and %v", inode.ID, named.InodeKey, inode.InodeKey)
		case isOwnAncestor(parents, inode.ID):
			c.failf("inode %d at %v is in a loop", inode.ID, inode.InodeKey)
		default:
			c.failf("inode %d at %v is an orphan", inode.ID, inode.InodeKey)
		}
	}
	compare(c, "inode_ids", keys, index(c.inodeRefs, func(r *ndbschema.InodeRef) (int64, ndbschema.InodeKey) { return r.ID, r.Key }))
}

func isOwnAncestor(parents map[int64]int64, id int64) bool {
	// The climb is bounded, since it may enter a loop that id is not part of.
	for at, steps := parents[id], 0; at != 0 && steps < len(parents); at, steps = parents[at], steps+1 {
		if at == id {
			return true
		}
	}
	return false
}

func (c *checker) checkDirectories() {
	type entries struct{ Count, Digest int64 }
	want := map[int64]entries{}
	for id, inode := range c.tree {
		if _, met := want[id]; inode.IsDir() && !met {
			want[id] = entries{}
		}
		if e := want[inode.Parent]; id != ndbschema.RootID {
			want[inode.Parent] = entries{e.Count + 1, e.Digest ^ inode.Digest()}
		}
	}
	compare(c, "directories", want, index(c.directories, func(d *ndbschema.Directory) (int64, entries) { return d.ID, entries{d.Entries, d.Digest} }))
}

func (c *checker) checkLeases() {
	open := map[int64]string{}
	for id, inode := range c.tree {
		if inode.Open {
			open[id] = "a lease"
		}
	}
	compare(c, "leases", open, index(c.leases, func(l *ndbschema.Lease) (int64, string) { return l.Inode, "a lease" }))
}

func (c *checker) checkBlocks() {
	type summary struct{ Count, Size, LastStamp int64 }
	want, sums := map[int64]summary{}, map[int64]summary{}
	for id, inode := range c.tree {
		if s := (summary{inode.BlockCount, inode.Size, inode.LastStamp}); s != (summary{}) {
			want[id] = s
		}
	}
	keys := map[int64]ndbschema.BlockKey{}
	for _, b := range c.blocks {
		sum := sums[b.Inode]
		if b.Index != sum.Count {
			c.failf("blocks: inode %d has index %d where %d is due", b.Inode, b.Index, sum.Count)
		}
		if other, taken := keys[b.ID]; taken {
			c.failf("blocks: %+v and %+v share the id %d", other, b.BlockKey, b.ID)
		}
		sums[b.Inode], keys[b.ID] = summary{sum.Count + 1, sum.Size + b.Length, b.Stamp}, b.BlockKey
	}
	compare(c, "blocks", want, sums)
	compare(c, "block_ids", keys, index(c.blockRefs, func(r *ndbschema.BlockRef) (int64, ndbschema.BlockKey) { return r.ID, r.Key }))
	for _, r := range c.replicas {
		if keys[r.BlockID] != r.BlockKey {
			c.failf("replicas: %+v has no block", *r)
		}
	}
}

func (c *checker) checkSeats() {
	members := index(c.namenodes, func(n *ndbschema.Namenode) (int64, string) { return n.ID, "a seat" })
	compare(c, "namenode_seats", members, index(c.seats, func(s *ndbschema.Seat) (int64, string) { return s.Namenode, "a seat" }))
}

// checkUnfinished finds what an operation of several transactions has left behind.
func (c *checker) checkUnfinished() {
	frozen := map[int64]string{}
	for _, inode := range c.inodes {
		if inode.Frozen {
			frozen[inode.ID] = "an owner"
			c.failf("inode %d at %v is frozen", inode.ID, inode.InodeKey)
		}
	}
	compare(c, "frozen_subtrees", frozen, index(c.freezes, func(f *ndbschema.Freeze) (int64, string) { return f.Inode, "an owner" }))
	for _, f := range c.freezes {
		c.failf("frozen_subtrees: namenode %d still holds inode %d", f.Namenode, f.Inode)
	}
	for _, r := range c.reclaims {
		c.failf("reclaims: inode %d is still queued", r.ID)
	}
}

func index[R, V any](rows []*R, entry func(*R) (int64, V)) map[int64]V {
	byID := make(map[int64]V, len(rows))
	for _, row := range rows {
		id, value := entry(row)
		byID[id] = value
	}
	return byID
}

// compare reports where a table differs from what other tables imply.
func compare[V comparable](c *checker, table string, want, stored map[int64]V) {
	either := maps.Clone(want)
	maps.Copy(either, stored)
	for _, id := range slices.Sorted(maps.Keys(either)) {
		w, wanted := want[id]
		switch s, found := stored[id]; {
		case !found:
			c.failf("%s: %d has nothing, want %+v", table, id, w)
		case !wanted:
			c.failf("%s: %d has %+v, want nothing", table, id, s)
		case s != w:
			c.failf("%s: %d has %+v, want %+v", table, id, s, w)
		}
	}
}
