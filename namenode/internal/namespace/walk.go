package namespace

import (
	"cmp"
	"context"
	"slices"

	"herdfs/dal"
	"herdfs/internal/fair"
	"herdfs/namenode/internal/access"
	"herdfs/ndbschema"
)

// One step of a walk reads a page from each of several directories.
const (
	walkWidth = 16
	walkPage  = 256
	// pageCost is about how many lookups a page is worth.
	pageCost = 8
)

// A trail is the way from the root to a directory. Entries share their directory's, so one costs
// the same at any depth. The root has a nil trail.
type trail struct {
	up   *trail
	name string
}

func trailTo(p path) (t *trail) {
	for _, name := range p {
		t = &trail{t, name}
	}
	return t
}

func (t *trail) path() (p path) {
	for ; t != nil; t = t.up {
		p = append(p, t.name)
	}
	slices.Reverse(p)
	return p
}

type walkedDir struct {
	trail     *trail
	inode     *ndbschema.Inode
	extension access.ACL
	// policy is the storage policy that it has or inherits from below the walk's top.
	policy int64
	after  *ndbschema.InodeKey
}

type (
	// A stepper finds a transaction for a step that reads so many directories.
	stepper func(dirs int, read func(*dal.Tx) error) error
	// A visitor is shown each page of entries.
	visitor func(*walkedDir, []ndbschema.Inode) error
)

// view is [dal.View] for an operation with no result.
func (ns *Namespace) view(ctx context.Context, op func(*dal.Tx) error) error {
	return viewOn(ctx, ns.Runner, op)
}

func viewOn(ctx context.Context, runner *dal.Runner, op func(*dal.Tx) error) error {
	_, err := dal.View(ctx, runner, func(tx *dal.Tx) (none struct{}, _ error) { return none, op(tx) })
	return err
}

// inTurn gives each step a transaction by run, when the caller's turn has come.
func inTurn(ctx context.Context, run func(context.Context, func(*dal.Tx) error) error) stepper {
	return func(dirs int, read func(*dal.Tx) error) error {
		return fair.Step(ctx, dirs*pageCost, func() error { return run(ctx, read) })
	}
}

// walk visits each directory from top, which is at p, down. It goes depth first, so
// memory does not grow with the subtree. Unless that is locked or frozen, an entry
// that moves meanwhile may be seen twice or not at all.
func walk(p path, top *ndbschema.Inode, step stepper, visit visitor) error {
	if !top.IsDir() {
		return nil
	}
	stack := []*walkedDir{{trail: trailTo(p), inode: top}}
	for len(stack) > 0 {
		split := max(0, len(stack)-walkWidth)
		dirs := slices.Clone(stack[split:])
		stack = stack[:split]

		var found [][]ndbschema.Inode
		err := step(len(dirs), func(tx *dal.Tx) (err error) {
			found, err = readPages(tx, dirs)
			return err
		})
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

// A Page is some entries of a directory, in order of name.
type Page struct {
	Path    string
	Dir     *ndbschema.Inode
	Entries []ndbschema.Inode
	// Last means that the directory has no more.
	Last bool
}

// WalkAll shows visit each page of each directory from the root down. Those of several
// directories come in turn. It takes no locks, so it is for a namespace that stands still.
func WalkAll(ctx context.Context, runner *dal.Runner, root *ndbschema.Inode, visit func(Page) error) error {
	step := func(_ int, read func(*dal.Tx) error) error { return viewOn(ctx, runner, read) }
	return walk(nil, root, step, func(dir *walkedDir, entries []ndbschema.Inode) error {
		return visit(Page{dir.trail.path().String(), dir.inode, entries, len(entries) < walkPage})
	})
}

// readPages returns the next page of each directory, and fills in its ACL.
func readPages(tx *dal.Tx, dirs []*walkedDir) (_ [][]ndbschema.Inode, err error) {
	pages := make([]dal.Page[ndbschema.InodeKey], len(dirs))
	for i, dir := range dirs {
		pages[i] = dal.Page[ndbschema.InodeKey]{Partition: dir.inode.ID, After: dir.after, Limit: walkPage}
		if dir.extension, err = access.ExtensionOf(tx, dir.inode); err != nil {
			return nil, err
		}
	}
	return ndbschema.Inodes.ScanAll(tx, pages)
}

// push adds what remains to be walked after a page of d's entries.
func (d *walkedDir) push(stack []*walkedDir, entries []ndbschema.Inode) []*walkedDir {
	if len(entries) == walkPage {
		d.after = new(entries[walkPage-1].InodeKey)
		stack = append(stack, d)
	}
	for _, entry := range entries {
		if entry.IsDir() {
			stack = append(stack, &walkedDir{trail: &trail{d.trail, entry.Name.String()}, inode: new(entry), policy: cmp.Or(entry.Policy, d.policy)})
		}
	}
	return stack
}

// check refuses unless the user may do action to d.
func (d *walkedDir) check(user *access.User, action access.Action) error {
	if !user.May(action, d.inode, d.extension) {
		return user.Denial(action, d.trail.path().String(), d.inode)
	}
	return nil
}

// checkWith also refuses if the sticky bit keeps the user from one of entries.
func (d *walkedDir) checkWith(user *access.User, action access.Action, entries []ndbschema.Inode) error {
	if err := d.check(user, action); err != nil {
		return err
	}
	for i := range entries {
		if entry := &entries[i]; !user.MayUnlink(d.inode, entry) {
			p := d.trail.path()
			return user.UnlinkDenial(p.String(), d.inode, p.child(entry.Name.String()).String(), entry)
		}
	}
	return nil
}
