package importer

import (
	"cmp"
	"fmt"

	"herdfs/namenode/internal/quota"
	"herdfs/ndbschema"
)

// sumUp walks the joined tree from the root, and adds the rows that sum up directories.
func (t *tree) sumUp(stage *stage) error {
	w := &walk{tree: t, stage: stage}
	var top ndbschema.Directory
	all, err := w.sum(&top, 0)
	switch {
	case err != nil:
		return err
	case top.Digest != (&ndbschema.Inode{ID: ndbschema.RootID}).Digest():
		return damaged(sectionInodes, "the root has a name")
	case all.Names != t.inodes.Len():
		return damaged(sectionEntries, "%d inodes are below themselves, or below something that is no directory", t.inodes.Len()-all.Names)
	}
	return nil
}

// maxDepth bounds the walk's stack. It is ten times as deep as a path can be made without a rename.
const maxDepth = 10_000

// A walk ends, since no inode has two parents. It holds one entry of each directory on its way.
type walk struct {
	*tree
	stage  *stage
	levels []*level // by depth
}

// sum counts a directory's entries into its guard, and returns what is below it.
func (w *walk) sum(guard *ndbschema.Directory, depth int) (below quota.Usage, _ error) {
	if depth > maxDepth {
		return below, fmt.Errorf("directory %d is over %d levels deep, the limit of an import; move it up first", guard.ID, maxDepth)
	}
	if depth == len(w.levels) {
		w.levels = append(w.levels, new(level))
	}
	for entry, err := range w.entries(w.levels[depth], guard.ID) {
		if err := cmp.Or(err, w.stage.step()); err != nil {
			return below, err
		}
		guard.Entries++
		guard.Digest ^= entry.inode.Digest()
		usage, err := w.usageOf(entry, depth)
		if err != nil {
			return below, err
		}
		below = below.Plus(usage)
	}
	return below, nil
}

// usageOf returns what an entry counts with all that is below it, and finishes a directory's rows.
func (w *walk) usageOf(n *node, depth int) (quota.Usage, error) {
	if !n.inode.IsDir() {
		return quota.Of(&n.inode), nil
	}
	below, err := w.sum(&n.guard, depth+1)
	if err == nil {
		err = put(w.tables, ndbschema.Directories, &n.guard)
	}
	if err == nil && n.inode.Has(ndbschema.HasQuota) {
		n.quota.Below = ndbschema.Usage(below)
		err = put(w.tables, ndbschema.Quotas, &n.quota)
	}
	return quota.Subtree(&n.inode, below), err
}
