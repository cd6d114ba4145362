package namespace

import (
	"context"
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/retries"
	"herdfs/ndbschema"
)

// Rename moves src to dst, or into dst if that is a directory. This is the older
// call, which answers false where [Namespace.Rename2] gives a reason.
func (ns *Namespace) Rename(ctx context.Context, user *access.User, src, dst string) (bool, error) {
	m, err := ns.newMove(user, src, dst)
	if err != nil {
		return false, err
	}
	answer, err := ns.change(ctx, m.now, func(tx *dal.Tx) (retries.Answer, error) {
		renamed, err := m.toOrInto(tx)
		return verdict(renamed), err
	})
	return answer.Result == yes, err
}

func (m move) toOrInto(tx *dal.Tx) (bool, error) {
	from, to, err := m.resolve(tx, resolve)
	if err != nil {
		return false, err
	}
	if dir := to.target(); dir != nil && dir.IsDir() && len(from.path) > 0 {
		to.path = to.path.child(from.path[len(from.path)-1])
		if err := to.descend(tx); err != nil {
			return false, err
		}
	}
	if err := checkMove(from, to); err != nil {
		return false, err
	}
	switch {
	case from.target() == nil || len(from.path) == 0:
		return false, nil
	case slices.Equal(from.path, to.path):
		return true, nil
	case to.path.isUnder(from.path) || to.target() != nil || to.parent() == nil:
		return false, nil
	}
	return true, m.apply(tx, from, to)
}

// RenameOptions change what [Namespace.Rename2] allows.
type RenameOptions struct {
	// Overwrite lets a file replace a file, or a directory an empty one.
	Overwrite bool
	// ToTrash asks for the permissions that deleting src would.
	ToTrash bool
}

// Rename2 moves src to exactly dst.
func (ns *Namespace) Rename2(ctx context.Context, user *access.User, src, dst string, opts RenameOptions) error {
	m, err := ns.newMove(user, src, dst)
	if err != nil {
		return err
	}
	subtree, resolveSource := removal{ns: ns}, resolve
	if opts.ToTrash {
		resolveSource = subtree.resolve
	}
	var reclaim bool
	_, err = subtree.run(ctx, m.now, ns.needingRoom(func(tx *dal.Tx) (none retries.Answer, err error) {
		from, to, err := m.resolve(tx, resolveSource)
		if err != nil {
			return none, err
		}
		if err := checkMove(from, to); err != nil {
			return none, err
		}
		if opts.ToTrash {
			if err := subtree.check(tx, from); err != nil {
				return none, err
			}
		}
		if err := checkExactMove(tx, from, to, opts.Overwrite); err != nil {
			return none, err
		}
		if old := to.target(); old != nil {
			if reclaim, err = destroy(tx, old, m.now); err != nil {
				return none, err
			}
		}
		return none, m.apply(tx, from, to)
	}))
	if reclaim {
		ns.Deleted.Ring()
	}
	return err
}

func checkMove(from, to *chain) error {
	if err := from.checkRemove(); err != nil {
		return err
	}
	return to.checkAdd()
}

func checkExactMove(tx *dal.Tx, from, to *chain, overwrite bool) error {
	inode, old := from.target(), to.target()
	switch {
	case inode == nil:
		return fault.NotFound.Errorf("rename source %s is not found.", from.path)
	case len(from.path) == 0:
		return fault.Failed.Errorf("rename source cannot be the root")
	case slices.Equal(from.path, to.path):
		return fault.Exists.Errorf("The source %s and destination %s are the same", from.path, to.path)
	case to.path.isUnder(from.path):
		return fault.Failed.Errorf("Rename destination %s is a directory or file under source %s", to.path, from.path)
	case len(to.path) == 0:
		return fault.Failed.Errorf("rename destination cannot be the root")
	case to.parent() == nil:
		return fault.NotFound.Errorf("rename destination parent %s not found.", to.path[:len(to.path)-1])
	case old == nil:
		return nil
	case old.IsDir() != inode.IsDir():
		return fault.Failed.Errorf("Source %s and destination %s must both be directories or both be files", from.path, to.path)
	case !overwrite:
		return fault.Exists.Errorf("rename destination %s already exists", to.path)
	}
	nonEmpty, err := hasEntries(tx, old)
	if nonEmpty {
		return fault.Failed.Errorf("rename destination directory is not empty: %s", to.path)
	}
	return err
}

// A move is what the two kinds of rename share.
type move struct {
	ns       *Namespace
	user     *access.User
	src, dst path
	now      time.Time
}

func (ns *Namespace) newMove(user *access.User, src, dst string) (m move, err error) {
	m = move{ns: ns, user: user, now: ns.Now()}
	if m.src, err = parsePath(src); err == nil {
		m.dst, err = parseNewPath(dst)
	}
	return m, err
}

func (m move) resolve(tx *dal.Tx, source func(*dal.Tx, *access.User, path) (*chain, error)) (from, to *chain, err error) {
	if from, err = source(tx, m.user, m.src); err == nil {
		to, err = resolveNew(tx, m.user, m.dst)
	}
	return from, to, err
}

// apply moves one entry. Whatever is below it is keyed by id and stays as it is.
func (m move) apply(tx *dal.Tx, from, to *chain) error {
	if err := tx.RequireShown(); err != nil {
		return err
	}
	inode := from.target()
	if err := unlink(tx, m.now, inode); err != nil {
		return err
	}
	if err := m.ns.link(tx, to.parent(), to.path, inode, m.now); err != nil {
		return err
	}
	ndbschema.InodeRefs.Put(tx, &ndbschema.InodeRef{ID: inode.ID, Key: inode.InodeKey})
	return nil
}
