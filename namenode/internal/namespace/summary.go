package namespace

import (
	"context"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/ndbschema"
)

// A Summary totals a subtree, its top included.
type Summary struct {
	Files, Directories int64
	// Length is the bytes in the files, and Space those in their replicas.
	Length, Space int64
	IsRoot        bool
}

// Summarize totals src. It holds up no writer, so the total of a subtree that is
// changing is not of one moment.
func (ns *Namespace) Summarize(ctx context.Context, user *access.User, src string) (Summary, error) {
	c, err := ns.lookUp(ctx, user, src, 0)
	if err != nil {
		return Summary{}, err
	}
	sum := Summary{IsRoot: len(c.path) == 0}
	sum.add(c.target())
	if !c.target().IsDir() {
		return sum, nil
	}
	read := func(pages []dal.Page[ndbschema.InodeKey]) ([][]ndbschema.Inode, error) {
		return dal.View(ctx, ns.Runner, func(tx *dal.Tx) ([][]ndbschema.Inode, error) { return ndbschema.Inodes.ScanAll(tx, pages) })
	}
	err = walk(c.path, c.target(), read, func(dir *walkedDir, entries []ndbschema.Inode) error {
		if action := access.Read | access.Execute; !user.May(action, dir.inode) {
			return user.Denial(action, dir.path.String(), dir.inode)
		}
		for i := range entries {
			sum.add(&entries[i])
		}
		return nil
	})
	return sum, err
}

func (s *Summary) add(inode *ndbschema.Inode) {
	if inode.IsDir() {
		s.Directories++
		return
	}
	s.Files++
	s.Length += inode.Size
	s.Space += inode.Size * inode.Replication
}
