package namespace

import (
	"cmp"
	"context"
	"errors"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/contents"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/leases"
	"herdfs/namenode/internal/retries"
	"herdfs/namenode/internal/storagepolicy"
	"herdfs/ndbschema"
)

// smallFilesXAttr is how a directory opts out of the store, or back in. It is mirrored in
// the directory's flags, which every path lookup reads anyway.
const smallFilesXAttr = "user.herdfs.smallfiles"

const smallFilesFlags = ndbschema.SmallFilesOff | ndbschema.SmallFilesOn

// Misreads reports whether an xattr that another file system gave an inode has a meaning here,
// which its place or its value does not suit.
func Misreads(on ndbschema.InodeType, name string, value []byte) bool {
	return name == smallFilesXAttr && setSmallFiles(&ndbschema.Inode{Type: on}, value) != nil
}

// setSmallFiles applies a value of [smallFilesXAttr].
func setSmallFiles(inode *ndbschema.Inode, value []byte) error {
	flag, known := map[string]ndbschema.InodeFlags{"off": ndbschema.SmallFilesOff, "on": ndbschema.SmallFilesOn}[string(value)]
	switch {
	case !inode.IsDir():
		return fault.Failed.Errorf("Can only set '%s' on a directory.", smallFilesXAttr)
	case !known:
		return fault.InvalidArgument.Errorf("The value of '%s' must be on or off, not %q.", smallFilesXAttr, value)
	}
	inode.Flags = inode.Flags&^smallFilesFlags | flag
	return nil
}

// SmallFilesBarred reports whether an operator keeps all files out of the store. Every writer
// holds the root, so once that has been set no namenode commits another content.
func SmallFilesBarred(tx *dal.Tx) (bool, error) {
	root, err := RootOf(tx)
	return err == nil && root.Has(ndbschema.SmallFilesBarred), err
}

// BarSmallFiles sets or lifts that bar, for all namenodes.
func (ns *Namespace) BarSmallFiles(ctx context.Context, barred bool) error {
	_, err := ns.once(ctx, ns.Now(), func(tx *dal.Tx) (none retries.Answer, _ error) {
		if err := checkNotSafeMode(tx, "where small files are kept"); err != nil {
			return none, err
		}
		return none, setRootFlag(tx, ndbschema.SmallFilesBarred, barred)
	})
	return err
}

// letsStore is [chain.suitsStore] for a file that no operator has asked for.
func (c *chain) letsStore(file *ndbschema.Inode) bool {
	return !file.Has(ndbschema.Imported) && c.suitsStore(file)
}

// suitsStore reports whether the store may hold a file that is at the end of c, or in the directory
// there. A storage policy other than HOT asks for a kind of volume, and so for datanodes.
func (c *chain) suitsStore(file *ndbschema.Inode) bool {
	policy := cmp.Or(file.Policy, c.policy())
	return !c.barred && !c.optedOut && (policy == storagepolicy.Unset || policy == storagepolicy.Hot)
}

// isSmall reports whether the store would take a file, if it had room.
func (ns *Namespace) isSmall(file *ndbschema.Inode) bool {
	return blocks.MayStore(file) && file.Size > 0 && file.Size <= ns.Budget.Limit()
}

// A parcel is all the bytes of a file, which came with a call.
type parcel struct {
	*contents.Content
	blockID int64
	// tier is where the budget has room for them.
	tier ndbschema.Tier
}

// withParcel calls attempt, and once more without a tier if that was full after all.
func (ns *Namespace) withParcel(ctx context.Context, content *contents.Content, attempt func(*parcel) error) (err error) {
	p := &parcel{Content: content, tier: ns.Budget.Admit(content.Size())}
	if p.tier != ndbschema.OnDatanodes {
		if p.blockID, err = ns.BlockIDs.Take(ctx, 1); err != nil {
			return err
		}
	}
	if err = attempt(p); errors.Is(err, dal.ErrBulkFull) {
		err = attempt(&parcel{Content: content})
	}
	return err
}

// suits reports whether p can be all of a file that has no block. It is false of nil.
func (p *parcel) suits(c *chain, file *ndbschema.Inode) bool {
	if p == nil || p.Size() == 0 {
		return p != nil
	}
	return p.tier != ndbschema.OnDatanodes && p.Size() <= file.BlockSize && !file.Has(ndbschema.Outgrown) && c.letsStore(file)
}

// deliver gives the target its bytes, and closes it.
func (p *parcel) deliver(c *chain, now time.Time) error {
	file := c.target()
	if p.Size() > 0 {
		if err := c.checkRoomFor(file.BlockSize); err != nil { // as for any new block
			return err
		}
		if err := blocks.AddStored(c.tx, file, p.blockID, p.tier, p.Content, now); err != nil {
			return err
		}
	}
	leases.Release(c.tx, file)
	file.ModTime = now.UnixMilli()
	return c.saveRegardless()
}

// CreateWithData makes a closed file that the store holds, and returns nil. If the store is
// not to hold it, the call is just [Namespace.Create].
func (ns *Namespace) CreateWithData(ctx context.Context, user *access.User, req NewFile, content *contents.Content) (open *Status, _ error) {
	err := ns.withParcel(ctx, content, func(p *parcel) (err error) {
		req.parcel = p
		open, err = ns.Create(ctx, user, req)
		return err
	})
	return open, err
}

// CompleteWithData gives an open file that has no block its bytes, and closes it. It answers
// false, and changes nothing, if the store is not to hold them.
func (ns *Namespace) CompleteWithData(ctx context.Context, w Writer, content *contents.Content) (closed bool, _ error) {
	now := ns.Now()
	err := ns.withParcel(ctx, content, func(p *parcel) error {
		answer, err := ns.changeEvenIfFull(ctx, now, func(tx *dal.Tx) (none retries.Answer, _ error) {
			c, tail, err := w.tail(tx)
			switch {
			case err != nil:
				return none, err
			case tail.Last != nil:
				return none, fault.Failed.Errorf("Cannot close %s with all its data: it has a block already", w)
			case !p.suits(c, c.target()):
				return verdict(false), nil
			}
			return verdict(true), p.deliver(c, now)
		})
		closed = answer.Result == yes
		return err
	})
	return closed, err
}

// ReleaseBlock takes a block out of the store, and leaves it to its copies. It does nothing if
// those are void, or the file cannot be changed just now.
func (ns *Namespace) ReleaseBlock(ctx context.Context, copies blocks.Copies) error {
	now := ns.Now()
	condemned, err := dal.Update(ctx, ns.Runner, func(tx *dal.Tx) (condemned bool, _ error) {
		c, err := byBlock(tx, copies.BlockID)
		if c == nil {
			return false, err
		}
		loaded, err := blocks.LoadByID(tx, []int64{copies.BlockID})
		if err != nil || loaded[0] == nil || !loaded[0].CanLeaveTo(copies) {
			return false, err
		}
		err = c.saving(func() (err error) {
			condemned, err = loaded[0].Release(tx, c.target(), copies, now)
			return err
		})
		return condemned, err
	})
	if condemned {
		ns.Condemned.Ring()
	}
	return unlessReadOnly(err)
}
