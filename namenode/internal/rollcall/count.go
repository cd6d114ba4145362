package rollcall

import (
	"cmp"
	"context"
	"iter"
	"slices"

	"herdfs/dal"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

const (
	// pageSize is how many blocks' files are read together.
	pageSize = 512
	// mostAbsentees is how many are named.
	mostAbsentees = 100
)

// An entry is a block that the roll call covers.
type entry struct {
	blocks.Block
	file *ndbschema.Inode
}

// absent is false for a block that a writer had only been given: it may never have been begun.
func (e *entry) absent() bool { return e.Attendance(e.file) == 0 && e.Length > 0 }

type count struct {
	ndbschema.Attendance
	absentees []int64
}

// count takes no locks. A replica that it has missed makes for another count, and one that has
// gone since was there to be found.
func (c *Caller) count(ctx context.Context, call ndbschema.RollCall) (found count, err error) {
	err = c.eachPage(ctx, call, func(page []entry) error {
		for _, e := range page {
			switch {
			case e.absent() && len(found.absentees) < mostAbsentees:
				// Deleting a file is a way to give up its block.
				path, err := dal.View(ctx, c.Runner, func(tx *dal.Tx) (string, error) { return namespace.PathOf(tx, e.Inode) })
				if err != nil {
					return err
				}
				if path == "" {
					continue
				}
				found.Absent, found.absentees = found.Absent+1, append(found.absentees, e.ID)
			case e.absent():
				found.Absent++
			case e.Short(e.file):
				found.Short++
			}
			found.Blocks++
		}
		return nil
	})
	return found, err
}

// eachPage goes through the blocks and the replicas side by side, which are in the same order.
func (c *Caller) eachPage(ctx context.Context, call ndbschema.RollCall, visit func([]entry) error) error {
	next, stop := iter.Pull2(ndbschema.Replicas.All(ctx, c.Runner))
	defer stop()
	replica, failure, _ := next()
	var page []entry
	flush := func() error {
		whole, err := c.withFiles(ctx, page)
		if page = nil; err != nil {
			return err
		}
		return visit(whole)
	}
	for row, err := range ndbschema.Blocks.All(ctx, c.Runner) {
		if err != nil {
			return err
		}
		b := blocks.Block{Block: *row}
		for ; replica != nil && compare(replica.BlockKey, b.BlockKey) <= 0; replica, failure, _ = next() {
			if replica.BlockID == b.ID {
				b.Replicas = append(b.Replicas, *replica)
			}
		}
		if failure != nil {
			return failure
		}
		if !call.Covers(row) {
			continue
		}
		if page = append(page, entry{Block: b}); len(page) == pageSize {
			if err := flush(); err != nil {
				return err
			}
		}
	}
	return flush()
}

func compare(a, b ndbschema.BlockKey) int {
	return cmp.Or(cmp.Compare(a.Inode, b.Inode), cmp.Compare(a.Index, b.Index))
}

// withFiles leaves out the blocks of files that are being reclaimed.
func (c *Caller) withFiles(ctx context.Context, page []entry) ([]entry, error) {
	ids := make([]int64, len(page))
	for i, e := range page {
		ids[i] = e.Inode
	}
	files, err := dal.View(ctx, c.Runner, func(tx *dal.Tx) ([]*ndbschema.Inode, error) {
		files, err := namespace.InodesByID(tx, ids)
		if err == nil && slices.Contains(files, nil) {
			err = tx.RequireLocks() // It may be in the middle of a rename.
		}
		return files, err
	})
	for i, file := range files {
		page[i].file = file
	}
	return slices.DeleteFunc(page, func(e entry) bool { return e.file == nil }), err
}

// absentees returns the blocks that the last count named.
func (c *Caller) absentees(ctx context.Context) (ids []int64, _ error) {
	for row, err := range ndbschema.Absentees.All(ctx, c.Runner) {
		if err != nil {
			return nil, err
		}
		ids = append(ids, row.BlockID)
	}
	return ids, nil
}

func replaceAbsentees(tx *dal.Tx, old, found []int64) {
	for _, id := range old {
		if !slices.Contains(found, id) {
			ndbschema.Absentees.Delete(tx, id)
		}
	}
	for _, id := range found {
		ndbschema.Absentees.Put(tx, &ndbschema.Absentee{BlockID: id})
	}
}
