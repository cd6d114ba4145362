package namespace

import (
	"slices"

	"herdfs/dal"
	"herdfs/ndbschema"
)

// One step of a walk reads a page from each of several directories.
const (
	walkWidth = 16
	walkPage  = 256
)

type walkedDir struct {
	path  path
	inode *ndbschema.Inode
	after *ndbschema.InodeKey
}

// A pager reads pages of entries, and a visitor is shown each.
type (
	pager   func([]dal.Page[ndbschema.InodeKey]) ([][]ndbschema.Inode, error)
	visitor func(*walkedDir, []ndbschema.Inode) error
)

// walk visits each directory from top, which is at p, down. It goes depth first, so
// memory does not grow with the subtree. Unless that is locked or frozen, an entry
// that moves meanwhile may be seen twice or not at all.
func walk(p path, top *ndbschema.Inode, read pager, visit visitor) error {
	stack := []*walkedDir{{path: p, inode: top}}
	for len(stack) > 0 {
		split := max(0, len(stack)-walkWidth)
		dirs := slices.Clone(stack[split:])
		stack = stack[:split]

		pages := make([]dal.Page[ndbschema.InodeKey], len(dirs))
		for i, dir := range dirs {
			pages[i] = dal.Page[ndbschema.InodeKey]{Partition: dir.inode.ID, After: dir.after, Limit: walkPage}
		}
		found, err := read(pages)
		if err != nil {
			return err
		}
		for i, entries := range found {
			if err := visit(dirs[i], entries); err != nil {
				return err
			}
			stack = dirs[i].push(stack, entries)
		}
	}
	return nil
}

// push adds what remains to be walked after a page of d's entries.
func (d *walkedDir) push(stack []*walkedDir, entries []ndbschema.Inode) []*walkedDir {
	if len(entries) == walkPage {
		d.after = new(entries[walkPage-1].InodeKey)
		stack = append(stack, d)
	}
	for _, entry := range entries {
		if entry.IsDir() {
			stack = append(stack, &walkedDir{path: d.path.child(entry.Name.String()), inode: new(entry)})
		}
	}
	return stack
}
