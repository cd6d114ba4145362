package namespace

import (
	"context"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/retries"
	"herdfs/ndbschema"
)

// Safe mode is a flag on the root, which every writer holds. So it costs nothing to
// check, and once it is set no namenode commits another change.

// InSafeMode reports whether the namespace is read-only.
func (ns *Namespace) InSafeMode(ctx context.Context) (bool, error) {
	return dal.View(ctx, ns.Runner, SafeMode)
}

// SafeMode is [Namespace.InSafeMode] within an operation. In an update it cannot change
// before the commit.
func SafeMode(tx *dal.Tx) (bool, error) {
	root, err := RootOf(tx)
	return err == nil && root.Has(ndbschema.SafeMode), err
}

// SetSafeMode turns safe mode on or off, for all namenodes.
func (ns *Namespace) SetSafeMode(ctx context.Context, user *access.User, on bool) error {
	if !user.Super {
		return user.SuperuserDenial()
	}
	_, err := ns.once(ctx, ns.Now(), func(tx *dal.Tx) (none retries.Answer, _ error) {
		return none, PutSafeMode(tx, on)
	})
	if err == nil && !on {
		ns.Condemned.Ring()
	}
	return err
}

// PutSafeMode is [Namespace.SetSafeMode] within an operation.
func PutSafeMode(tx *dal.Tx, on bool) error { return setRootFlag(tx, ndbschema.SafeMode, on) }

func setRootFlag(tx *dal.Tx, flag ndbschema.InodeFlags, on bool) error {
	root, err := RootOf(tx)
	if err == nil && root.Has(flag) != on {
		root.Flags ^= flag
		store(tx, root)
	}
	return err
}

// refuseChange answers a change to src that its arguments alone rule out. As in Apache,
// safe mode is a better reason.
func (ns *Namespace) refuseChange(ctx context.Context, src string, reason error) error {
	if on, err := ns.InSafeMode(ctx); on && err == nil {
		return safeModeRefusal(src)
	}
	return reason
}

// SafeModeTip says why safe mode is on, in Apache's words.
const SafeModeTip = `It was turned on manually. Use "hdfs dfsadmin -safemode leave" to turn safe mode off.`

func safeModeRefusal(src string) error {
	return fault.SafeMode.Errorf("Cannot change %s. Name node is in safe mode.\n%s", src, SafeModeTip)
}
