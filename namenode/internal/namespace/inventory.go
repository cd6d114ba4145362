package namespace

import (
	"context"
	"iter"
	"slices"

	"herdfs/dal"
	"herdfs/namenode/internal/blocks"
	"herdfs/ndbschema"
)

// inventoryPage is how many inodes one read takes, with all of their blocks.
const inventoryPage = 256

// Inventory yields each inode whose id is above after, in order of id and with its
// blocks, or an error and then no more. It reads the whole namespace, and holds up no
// writer. What is in a deleted directory shows until it has been reclaimed.
func (ns *Namespace) Inventory(ctx context.Context, after int64) iter.Seq2[Status, error] {
	return func(yield func(Status, error) bool) {
		ids := make([]int64, 0, inventoryPage)
		flush := func() bool {
			page, err := dal.View(ctx, ns.Runner, func(tx *dal.Tx) ([]Status, error) { return statusesByID(tx, ids) })
			if ids = ids[:0]; err != nil {
				yield(Status{}, err)
				return false
			}
			return !slices.ContainsFunc(page, func(s Status) bool { return !yield(s, nil) })
		}
		for ref, err := range ndbschema.InodeRefs.Above(ctx, ns.Runner, &after) {
			if err != nil {
				yield(Status{}, err)
				return
			}
			if ids = append(ids, ref.ID); len(ids) == inventoryPage && !flush() {
				return
			}
		}
		flush()
	}
}

// statusesByID leaves out the inodes that no directory holds.
func statusesByID(tx *dal.Tx, ids []int64) ([]Status, error) {
	refs, err := ndbschema.InodeRefs.GetAll(tx, ids)
	if err != nil {
		return nil, err
	}
	refs = slices.DeleteFunc(refs, func(ref *ndbschema.InodeRef) bool { return ref == nil })
	keys := make([]ndbschema.InodeKey, len(refs))
	for i, ref := range refs {
		keys[i] = ref.Key
	}
	atKeys, err := ndbschema.Inodes.GetAll(tx, keys)
	if err != nil {
		return nil, err
	}
	var inodes []*ndbschema.Inode
	for i, inode := range atKeys {
		if inode != nil && inode.ID == refs[i].ID {
			inodes = append(inodes, inode)
		}
	}
	loaded, err := blocks.Load(tx, inodes...)
	statuses := make([]Status, len(loaded))
	for i := range loaded {
		statuses[i] = Status{Inode: inodes[i], Blocks: loaded[i]}
	}
	return statuses, err
}

// PathWithin returns the path of the inode with an id if that is dir or is below it,
// and otherwise "".
func (ns *Namespace) PathWithin(ctx context.Context, dir string, id int64) (string, error) {
	top, err := parsePath(dir)
	if err != nil {
		return "", err
	}
	return dal.View(ctx, ns.Runner, func(tx *dal.Tx) (string, error) {
		p, found, err := pathOf(tx, id)
		if !found || (!slices.Equal(p, top) && !p.isUnder(top)) {
			return "", err
		}
		return p.String(), nil
	})
}
