package tablecheck

import (
	"context"

	"herdfs/dal"
	"herdfs/ndbschema"
)

// Reclaimed reports whether nothing that was deleted is left in the tree's tables, but what is kept.
// It is for tests, and holds every inode in memory.
func Reclaimed(ctx context.Context, runner *dal.Runner) (bool, error) {
	for _, err := range ndbschema.Reclaims.All(ctx, runner) {
		return false, err
	}
	// A browse is not of one moment, and may miss a row queued behind it.
	refs := 0
	for _, err := range ndbschema.InodeRefs.All(ctx, runner) {
		if refs++; err != nil {
			return false, err
		}
	}
	children := map[int64][]*ndbschema.Inode{}
	for inode, err := range ndbschema.Inodes.All(ctx, runner) {
		if err != nil {
			return false, err
		}
		parent := max(inode.Parent, 0) // The top of a kept tree is a root too.
		children[parent] = append(children[parent], inode)
	}
	reached := map[int64]bool{}
	for queue := children[0]; len(queue) > 0; queue = queue[1:] {
		if inode := queue[0]; !reached[inode.ID] {
			if reached[inode.ID] = true; inode.IsDir() {
				queue = append(queue, children[inode.ID]...)
			}
		}
	}
	return refs == len(reached), nil
}
