package namespace

import (
	"context"
	"errors"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/contents"
	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

// Open returns a file that the user may read, with its blocks, and counts as an access.
func (ns *Namespace) Open(ctx context.Context, user *access.User, src string) (*Status, error) {
	return ns.open(ctx, user, src, false)
}

// OpenWithData is [Namespace.Open], but gives the content of a file that the store holds in
// place of its block. It also describes a directory.
func (ns *Namespace) OpenWithData(ctx context.Context, user *access.User, src string) (*Status, error) {
	return ns.open(ctx, user, src, true)
}

func (ns *Namespace) open(ctx context.Context, user *access.User, src string, withData bool) (*Status, error) {
	now := ns.Now().UnixMilli()
	var touch bool
	status, err := viewPath(ctx, ns, user, src, func(tx *dal.Tx, c *chain) (*Status, error) {
		if touch = false; withData && c.target() != nil && c.target().IsDir() {
			return statusOf(c, false)
		}
		file, err := c.file()
		if err != nil {
			return nil, err
		}
		if err := ns.checkSuperuserMayRead(c); err != nil {
			return nil, err
		}
		if err := c.checkTarget(access.Read); err != nil {
			return nil, err
		}
		if touch = ns.accessTimeLags(file, now); touch {
			root, err := RootOf(tx)
			touch = err == nil && !root.Has(ndbschema.SafeMode)
		}
		status, err := statusToRead(c, withData)
		if err != nil {
			return nil, err
		}
		return status, blocks.CheckFound(tx, file, status.Blocks)
	})
	if err == nil && touch && ns.Room() == nil {
		ns.noteAccess(ctx, Writer{FileID: status.Inode.ID, Path: src}, now)
	}
	return status, err
}

func statusToRead(c *chain, withData bool) (*Status, error) {
	file := c.target()
	if !withData || file.Open || file.BlockCount != 1 || file.Size > contents.MaxSize {
		return statusOf(c, true)
	}
	b, err := blocks.LoadOnly(c.tx, file)
	if err != nil {
		return nil, err
	}
	if !b.Stored() {
		return statusOf(c, true)
	}
	content, err := contents.Of(c.tx, &b.Block)
	return &Status{Inode: file, Policy: c.policy(), Content: content}, err
}

func (ns *Namespace) accessTimeLags(file *ndbschema.Inode, now int64) bool {
	precision := ns.Features.AccessTimePrecision.Milliseconds()
	return precision > 0 && now-precision > file.AccessTime
}

// noteAccess sets a file's access time. A read never fails for want of that, nor waits
// for a frozen directory.
func (ns *Namespace) noteAccess(ctx context.Context, file Writer, now int64) {
	err := ns.Runner.Update(ctx, func(tx *dal.Tx) error {
		c, err := file.find(tx)
		if err != nil || !ns.accessTimeLags(c.target(), now) {
			return err
		}
		c.target().AccessTime = now
		return c.save()
	})
	if _, refused := fault.KindOf(err); err != nil && !refused && !errors.Is(err, errFrozen) {
		ns.Log.WithError(err).WithField("path", file.Path).Warn("cannot set an access time")
	}
}
