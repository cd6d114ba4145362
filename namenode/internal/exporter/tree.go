package exporter

import (
	"context"
	"fmt"
	"path"
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/internal/fsimage"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

const (
	// batchRows is about how many rows are fetched together.
	batchRows        = 1024
	progressInterval = 10 * time.Second
)

// A tree is the walk from the root, which meets nothing that has been deleted. Its memory is a
// batch, and the ids of the entries of the directories that it is part way through.
type tree struct {
	*export
	listings map[int64]*listing

	// These are the batch, which calls for so many rows.
	entries  []entry
	finished []*listing
	rows     int64

	told time.Time
}

// An entry is an inode, in a directory that has a path.
type entry struct {
	*ndbschema.Inode
	dir string
}

func (e entry) path() string { return path.Join(e.dir, e.Name.String()) }

type listing struct {
	dir      int64
	path     string
	children []int64
	digest   int64
}

func (e *export) writeTree(ctx context.Context, root *ndbschema.Inode) error {
	t := &tree{export: e, listings: map[int64]*listing{}, entries: []entry{{root, "/"}}, told: time.Now()}
	if err := namespace.WalkAll(ctx, e.Runner, root, func(page namespace.Page) error { return t.add(ctx, page) }); err != nil {
		return err
	}
	return t.flush(ctx)
}

func (t *tree) add(ctx context.Context, page namespace.Page) error {
	l := t.listings[page.Dir.ID]
	if l == nil {
		l = &listing{dir: page.Dir.ID, path: page.Path}
		t.listings[l.dir] = l
	}
	for i := range page.Entries {
		inode := &page.Entries[i]
		l.children, l.digest = append(l.children, inode.ID), l.digest^inode.Digest()
		t.entries = append(t.entries, entry{inode, page.Path})
		if err := t.grow(ctx, max(1, inode.BlockCount)+inode.XAttrs); err != nil {
			return err
		}
	}
	if !page.Last {
		return nil
	}
	delete(t.listings, l.dir)
	t.finished = append(t.finished, l)
	return t.grow(ctx, 1)
}

func (t *tree) grow(ctx context.Context, rows int64) error {
	if t.rows += rows; t.rows < batchRows {
		return nil
	}
	return t.flush(ctx)
}

func (t *tree) flush(ctx context.Context) error {
	if err := t.writeInodes(ctx, t.entries); err != nil {
		return err
	}
	if err := t.writeListings(ctx, t.finished); err != nil {
		return err
	}
	t.entries, t.finished, t.rows = nil, nil, 0
	if time.Since(t.told) >= progressInterval {
		t.told = time.Now()
		t.Log.WithField("files", t.report.Files).WithField("directories", t.report.Directories).Info("exporting")
	}
	return nil
}

// writeListings holds each against its directory's own count, since Apache would delete the
// blocks of an entry that has gone missing.
func (e *export) writeListings(ctx context.Context, listings []*listing) error {
	ids := make([]int64, len(listings))
	for i, l := range listings {
		ids[i] = l.dir
	}
	guards, err := fetch(ctx, e.Runner, ndbschema.Directories, ids)
	if err != nil {
		return err
	}
	for _, l := range listings {
		if guard := guards[l.dir]; guard == nil || guard.Entries != int64(len(l.children)) || guard.Digest != l.digest {
			return damaged(l.path, "its entries")
		}
		if err := e.image.AddListing(l.dir, l.children); err != nil {
			return err
		}
	}
	return nil
}

func (e *export) writeInodes(ctx context.Context, entries []entry) error {
	rows, err := fetchBelongings(ctx, e.Runner, entries)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		inode, err := rows.describe(entry)
		if err == nil {
			err = e.checkLayout(entry, inode)
		}
		if err != nil {
			return err
		}
		if err := e.image.AddInode(inode); err != nil {
			return fmt.Errorf("%s: %w", entry.path(), err)
		}
		if inode.Lease != nil {
			e.image.AddOpenFile(inode.ID, entry.path())
		}
		e.report.count(inode)
	}
	for _, b := range rows.blocks {
		if e.lastStamp = max(e.lastStamp, b.Stamp, b.IssuedStamp); b.Shortened {
			e.shortened++
		}
	}
	return nil
}

// checkLayout refuses what came with the newest layout, and would stop an older namenode.
func (e *export) checkLayout(entry entry, inode *fsimage.Inode) error {
	if e.Layout > nvdimmLayout && usesNVDIMM(inode) {
		return fmt.Errorf("%s has a storage policy or a quota for NVDIMM, which the layout version %d cannot hold", entry.path(), e.Layout)
	}
	return nil
}

// fetch returns those of some rows that exist.
func fetch[K comparable, R any](ctx context.Context, runner *dal.Runner, table *dal.Table[K, R], keys []K) (map[K]*R, error) {
	found := make(map[K]*R, len(keys))
	for some := range slices.Chunk(keys, batchRows) {
		rows, err := dal.View(ctx, runner, func(tx *dal.Tx) ([]*R, error) { return table.GetAll(tx, some) })
		if err != nil {
			return nil, err
		}
		for i, row := range rows {
			if row != nil {
				found[some[i]] = row
			}
		}
	}
	return found, nil
}

func damaged(path, what string) error {
	return fmt.Errorf("%w: the store's rows for %s disagree about %s; see herdfs fsck --tables", dal.ErrCorrupt, path, what)
}
