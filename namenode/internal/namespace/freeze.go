package namespace

import (
	"context"
	"errors"
	"sync"

	"herdfs/dal"
	"herdfs/namenode/internal/members"
	"herdfs/ndbschema"
)

// This is HopsFS's subtree protocol, for work that must see all of a subtree at
// rest, and that is too much for one transaction. Writers hold every directory
// above them, so setting a flag on the top waits for those inside, and keeps out
// the rest. Readers pay it no heed.
//
// Anyone may clear a flag. That raises the directory's version, so the work that
// relied on it starts over, and nothing depends on its owner being truly dead.

// errFrozen stops a writer whose path leads to or through a frozen directory.
var errFrozen = errors.New("an operation on the whole subtree is under way")

// freezers counts the operations in this process that rely on each frozen directory.
type freezers struct {
	mu    sync.Mutex
	count map[int64]int
}

func (f *freezers) add(dirID int64, delta int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.count == nil {
		f.count = map[int64]int{}
	}
	if f.count[dirID] += delta; f.count[dirID] == 0 {
		delete(f.count, dirID)
	}
}

func (f *freezers) has(dirID int64) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.count[dirID] > 0
}

// whileFrozen freezes a directory, calls work with it, and thaws it. If it is frozen
// already, this namenode takes the flag over and both operations go on. If it has
// moved or gone, work is not called.
func (ns *Namespace) whileFrozen(ctx context.Context, dir *ndbschema.Inode, work func(frozen *ndbschema.Inode) error) error {
	ns.freezers.add(dir.ID, 1)
	defer func() {
		ns.freezers.add(dir.ID, -1)
		if err := ns.thawIfAbandoned(context.WithoutCancel(ctx), dir.ID); err != nil {
			ns.Abandoned.Ring()
		}
	}()
	view := ns.Member.View()
	frozen, err := dal.Update(view.Fenced(ctx), ns.Runner, func(tx *dal.Tx) (*ndbschema.Inode, error) {
		inode, err := ndbschema.Inodes.Get(tx, dir.InodeKey)
		if inode == nil || inode.ID != dir.ID {
			return nil, err
		}
		if !inode.Frozen {
			inode.Frozen = true
			store(tx, inode)
		}
		ndbschema.Freezes.Put(tx, &ndbschema.Freeze{Inode: dir.ID, Namenode: view.Seat.Namenode})
		return inode, nil
	})
	if frozen == nil {
		return err
	}
	return work(frozen)
}

func thaw(tx *dal.Tx, dir *ndbschema.Inode) {
	dir.Frozen = false
	store(tx, dir)
	ndbschema.Freezes.Delete(tx, dir.ID)
}

// ThawAbandoned thaws the directories that namenodes have left frozen.
func (ns *Namespace) ThawAbandoned(ctx context.Context) error {
	for freeze, err := range ndbschema.Freezes.All(ctx, ns.Runner) {
		if err != nil {
			return err
		}
		if err := ns.thawIfAbandoned(ctx, freeze.Inode); err != nil {
			return err
		}
	}
	return nil
}

// thawIfAbandoned thaws a directory whose owner is gone, or is this namenode and has
// no more use for it.
func (ns *Namespace) thawIfAbandoned(ctx context.Context, dirID int64) error {
	self := ns.Member.View().Seat.Namenode
	return ns.Runner.Update(ctx, func(tx *dal.Tx) error {
		freeze, err := ndbschema.Freezes.Get(tx, dirID)
		if freeze == nil {
			return err
		}
		abandoned := !ns.freezers.has(dirID)
		if freeze.Namenode != self {
			abandoned, err = members.Gone(tx, freeze.Namenode)
		}
		if !abandoned {
			return err
		}
		// The directory may have been reclaimed, with a subtree deleted above it.
		dir, err := entryByID(tx, dirID)
		if dir != nil {
			thaw(tx, dir)
		} else {
			ndbschema.Freezes.Delete(tx, dirID)
		}
		return err
	})
}
