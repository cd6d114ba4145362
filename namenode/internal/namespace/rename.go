package namespace

import (
	"cmp"
	"context"
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/quota"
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
	answer, err := m.run(ctx, func(from, to *chain) (retries.Answer, error) {
		renamed, err := m.toOrInto(from, to)
		return verdict(renamed), err
	})
	return answer.Result == yes, err
}

func (m *move) toOrInto(from, to *chain) (bool, error) {
	if dir := to.target(); dir != nil && dir.IsDir() && len(from.path) > 0 {
		to.path = to.path.child(from.path[len(from.path)-1])
		if err := to.descend(); err != nil {
			return false, err
		}
	}
	if err := m.check(from, to); err != nil {
		return false, err
	}
	switch {
	case from.target() == nil || len(from.path) == 0:
		return false, nil
	case slices.Equal(from.path, to.path):
		return true, nil
	case to.path.isReservedTop():
		return false, checkNotReservedTop(to.path)
	case to.path.isUnder(from.path) || to.target() != nil || to.parent() == nil:
		return false, nil
	}
	if loops, err := linksTo(from, to.path); loops || err != nil {
		return false, err
	}
	below, err := m.examine(from, inquiry{usage: crossesQuota(from, to)})
	if err != nil {
		return false, err
	}
	return true, m.apply(from, to, below)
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
	_, err = m.run(ctx, func(from, to *chain) (none retries.Answer, _ error) {
		if err := m.check(from, to); err != nil {
			return none, err
		}
		refusal := checkExactMove(from, to, opts.Overwrite)
		if _, refused := fault.KindOf(refusal); refusal != nil && !refused {
			return none, refusal
		}
		below, err := m.examine(from, inquiry{emptiable: opts.ToTrash, usage: refusal == nil && crossesQuota(from, to)})
		if err = cmp.Or(err, refusal); err != nil {
			return none, err
		}
		return none, m.apply(from, to, below)
	})
	if m.reclaim {
		ns.Deleted.Ring()
	}
	return err
}

func (m *move) check(from, to *chain) error {
	if err := m.ns.protection.Load().check(from); err != nil {
		return err
	}
	if err := from.checkRemove(); err != nil {
		return err
	}
	return to.checkAdd()
}

// linksTo reports whether the target of c is a link whose target is p, as written.
func linksTo(c *chain, p path) (bool, error) {
	if c.target() == nil || c.target().Type != ndbschema.TypeSymlink {
		return false, nil
	}
	targets, err := linkTargets(c.tx, c.target().ID)
	return err == nil && targets[0] == p.String(), err
}

func checkExactMove(from, to *chain, overwrite bool) error {
	inode, old := from.target(), to.target()
	switch loops, err := linksTo(from, to.path); {
	case err != nil:
		return err
	case inode == nil:
		return fault.NotFound.Errorf("rename source %s is not found.", from.path)
	case len(from.path) == 0:
		return fault.Failed.Errorf("rename source cannot be the root")
	case slices.Equal(from.path, to.path):
		return fault.Exists.Errorf("The source %s and destination %s are the same", from.path, to.path)
	case loops:
		return fault.Exists.Errorf("Cannot rename symlink %s to its target %s", from.path, to.path)
	case to.path.isReservedTop():
		return checkNotReservedTop(to.path)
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
	nonEmpty, err := hasEntries(to.tx, old)
	if nonEmpty {
		return fault.Failed.Errorf("rename destination directory is not empty: %s", to.path)
	}
	return err
}

// A move is what the two kinds of rename share.
type move struct {
	survey
	user     *access.User
	src, dst path
	now      time.Time
	// reclaim means that what was overwritten has left work for [Namespace.Reclaim].
	reclaim bool
}

func (ns *Namespace) newMove(user *access.User, src, dst string) (m *move, err error) {
	m = &move{survey: survey{ns: ns}, user: user, now: ns.Now()}
	if m.src, err = parsePath(src); err == nil {
		m.dst, err = parseNewPath(dst)
	}
	return m, err
}

func (m *move) run(ctx context.Context, op func(from, to *chain) (retries.Answer, error)) (retries.Answer, error) {
	return m.survey.run(ctx, m.now, m.ns.needingRoom(func(tx *dal.Tx) (none retries.Answer, _ error) {
		from, err := allowFrozenTop(resolveLink(tx, m.user, m.src))
		if err != nil {
			return none, err
		}
		to, err := resolveNewLink(tx, m.user, m.dst)
		if err != nil {
			return none, err
		}
		witnessOf(ctx).see(from.target())
		return op(from, to)
	}))
}

// crossesQuota reports whether some quota counts a subtree differently at the two places.
func crossesQuota(from, to *chain) bool {
	there := to.marks
	if to.target() == nil {
		there = to.marksInside()
	}
	return !slices.Equal(from.marks, there) && (anyQuota(from.marks) || anyQuota(there))
}

// apply moves one entry, in place of any other. Whatever is below it is keyed by id
// and stays as it is.
func (m *move) apply(from, to *chain, below quota.Usage) (err error) {
	tx, inode := from.tx, from.target()
	if err := tx.RequireShown(); err != nil {
		return err
	}
	// As in Apache, an entry that is to be overwritten still counts.
	if err := m.ns.checkLimits(tx, to.parent(), to.path, inode); err != nil {
		return err
	}
	var replaced, moved quota.Usage
	if crossesQuota(from, to) {
		moved = quota.Subtree(inode, below)
	}
	if old := to.target(); old != nil {
		if m.reclaim, err = m.ns.remove(to, overwritten, m.now); err != nil {
			return err
		}
		replaced = quota.Of(old)
		to.pop()
	}
	if err := unlink(tx, m.now, inode); err != nil {
		return err
	}
	// As in Apache, the directory becomes no older than its new entry.
	modTime, err := modTimeOf(tx, inode)
	if err != nil {
		return err
	}
	if err := link(tx, to.parent(), to.path, inode, time.UnixMilli(max(modTime, m.now.UnixMilli()))); err != nil {
		return err
	}
	ndbschema.InodeRefs.Put(tx, &ndbschema.InodeRef{ID: inode.ID, Key: inode.InodeKey})
	to.push(inode)
	if err := from.refund(moved); err != nil {
		return err
	}
	// A quota above both places never refuses.
	return cmp.Or(to.chargeJudging(moved.Minus(replaced), from.path.shared(to.path)+1), checkName(to.path))
}
