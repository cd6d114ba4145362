package namespace

import (
	"cmp"
	"context"
	"slices"

	"herdfs/dal"
	"herdfs/namenode/internal/follow"
	"herdfs/namenode/internal/storagepolicy"
	"herdfs/ndbschema"
)

// These serve whoever looks after blocks, and so knows files only by id.

// InodesByID returns each inode, or nil for one that no directory holds. What is in a
// deleted directory shows until it has been reclaimed.
func InodesByID(tx *dal.Tx, ids []int64) ([]*ndbschema.Inode, error) {
	refs, err := ndbschema.InodeRefs.GetAll(tx, ids)
	if err != nil {
		return nil, err
	}
	inodes, err := follow.All(refs, func(ref *ndbschema.InodeRef) ndbschema.InodeKey { return ref.Key },
		func(keys []ndbschema.InodeKey) ([]*ndbschema.Inode, error) { return ndbschema.Inodes.GetAll(tx, keys) })
	for i, inode := range inodes {
		if inode != nil && inode.ID != ids[i] {
			inodes[i] = nil
		}
	}
	return inodes, err
}

// PlacementOf returns the policy by which a file's replicas may be added and removed. It
// is nil if they may not, because the file is being reclaimed or safe mode is on.
func (ns *Namespace) PlacementOf(tx *dal.Tx, file int64) (*storagepolicy.Policy, error) {
	root, err := RootOf(tx)
	if err != nil || root.Has(ndbschema.SafeMode) {
		return nil, err
	}
	var nearest int64
	var top ndbschema.InodeKey
	found, err := climb(tx, file, func(inode *ndbschema.Inode) { nearest, top = cmp.Or(nearest, inode.Policy), inode.InodeKey })
	switch {
	case found:
		return ns.policyByID(cmp.Or(nearest, root.Policy)), nil
	case err != nil || !top.IsKept():
		return nil, err
	}
	kept, err := keptAt(tx, top)
	if err != nil {
		return nil, err
	}
	return ns.policyByID(cmp.Or(nearest, kept.Policy)), nil
}

// IsKept reports whether the inode with an id is in a kept tree.
func IsKept(tx *dal.Tx, id int64) (kept bool, err error) {
	_, err = climb(tx, id, func(inode *ndbschema.Inode) { kept = inode.IsKept() })
	return kept, err
}

// PathOf returns the path of the inode with an id, or "" if it has been deleted.
func PathOf(tx *dal.Tx, id int64) (string, error) {
	p, found, err := pathOf(tx, id)
	if !found {
		return "", err
	}
	return p.String(), nil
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
