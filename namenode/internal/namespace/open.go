package namespace

import (
	"context"
	"errors"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

// Open returns a file that the user may read, with its blocks, and counts as an access.
func (ns *Namespace) Open(ctx context.Context, user *access.User, src string) (*Status, error) {
	now := ns.Now().UnixMilli()
	var touch bool
	status, err := viewPath(ctx, ns, user, src, func(tx *dal.Tx, c *chain) (*Status, error) {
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
			root, err := rootOf(tx)
			touch = err == nil && !root.Has(ndbschema.SafeMode)
		}
		return statusOf(c, true)
	})
	if err == nil && touch && ns.Room() == nil {
		ns.noteAccess(ctx, Writer{FileID: status.Inode.ID, Path: src}, now)
	}
	return status, err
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
