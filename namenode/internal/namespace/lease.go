package namespace

import (
	"context"
	"errors"
	"fmt"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/leases"
	"herdfs/namenode/internal/retries"
	"herdfs/ndbschema"
)

// A purpose is what a client wants with a file that must be closed, by Apache's name.
type purpose string

const (
	creating   purpose = "CREATE_FILE"
	appending  purpose = "APPEND_FILE"
	truncating purpose = "TRUNCATE_FILE"
)

func (p purpose) refusal(kind fault.Kind, c *chain, holder, format string, args ...any) error {
	return kind.Errorf("Failed to %s %s for %s because %s", p, c.path, holder, fmt.Sprintf(format, args...))
}

// A lapsedError stops an operation that meets a file whose writer has been silent past the
// soft limit. It is no refusal, so the retry cache does not keep it.
type lapsedError struct{ inode int64 }

func (e lapsedError) Error() string { return fmt.Sprintf("the lease on inode %d has lapsed", e.inode) }

// checkClosed refuses if the target is open. Its caller runs within [Namespace.evictingLapsed].
func (ns *Namespace) checkClosed(c *chain, p purpose, holder string, now time.Time) error {
	file := c.target()
	if !file.Open {
		return nil
	}
	lease, err := leases.Of(c.tx, file)
	if err != nil {
		return err
	}
	if lease.Holder == holder {
		return p.refusal(fault.BeingCreated, c, holder, "%s is already the current lease holder.", holder)
	}
	tail, err := blocks.LoadTail(c.tx, file)
	if err != nil {
		return err
	}
	if tail.Recovering() {
		return p.refusal(fault.Recovering, c, holder, "lease recovery is in progress. Try again later.")
	}
	switch lapsed, err := leases.Lapsed(c.tx, lease, leases.SoftLimit, now); {
	case err != nil:
		return err
	case lapsed && now.Sub(ns.Member.View().InTouchSince) > leases.SoftLimit: // or else it may have had no way to renew
		return lapsedError{file.ID}
	default:
		return p.refusal(fault.BeingCreated, c, holder, "this file lease is currently owned by %s", lease.Holder)
	}
}

// evictingLapsed repeats attempt after revoking any lapsed lease that it meets. By then the
// file is closed, is being recovered, or has a writer that spoke up in time.
func (ns *Namespace) evictingLapsed(ctx context.Context, now time.Time, attempt func() (retries.Answer, error)) (retries.Answer, error) {
	for {
		answer, err := attempt()
		lapsed, met := errors.AsType[lapsedError](err)
		if !met {
			return answer, err
		}
		if err := ns.awaitThaw(ctx, func() error { return ns.revoke(ctx, lapsed.inode, leases.SoftLimit, now) }); err != nil {
			return answer, err
		}
	}
}

// Revoke recovers a file whose writer has been silent for longer than limit. In safe mode,
// below a frozen directory, or while a roll call awaits its replicas, it leaves that to a later call.
func (ns *Namespace) Revoke(ctx context.Context, inode int64, limit time.Duration) error {
	return unlessReadOnly(ns.revoke(ctx, inode, limit, ns.Now()))
}

func (ns *Namespace) revoke(ctx context.Context, inode int64, limit time.Duration, now time.Time) error {
	var lapsed *ndbschema.Lease
	tail, err := dal.Update(ctx, ns.Runner, func(tx *dal.Tx) (*blocks.Tail, error) {
		c, err := byIDEvenIfKept(tx, inode)
		if c == nil || !c.target().Open {
			return nil, err
		}
		if lapsed, err = leases.Of(tx, c.target()); err != nil {
			return nil, err
		}
		if silent, err := leases.Lapsed(tx, lapsed, limit, now); !silent {
			return nil, err
		}
		return ns.takeLease(c, leases.Namenode, now)
	})
	if tail != nil {
		ns.Log.WithField("inode", inode).WithField("holder", lapsed.Holder).Info("lease taken from a silent client")
		ns.announce(tail)
	}
	return err
}

// unlessReadOnly is for background work that may as well wait.
func unlessReadOnly(err error) error {
	if errors.Is(err, fault.SafeMode) || errors.Is(err, errFrozen) || errors.Is(err, fault.Busy) {
		return nil
	}
	return err
}

// RecoverLease takes a file from its writer, however lately that has spoken, and reports
// whether the file is closed. A repeat does not disturb a recovery that is under way.
func (ns *Namespace) RecoverLease(ctx context.Context, user *access.User, src, holder string) (bool, error) {
	p, err := parsePath(src)
	if err != nil {
		return false, err
	}
	now := ns.Now()
	var tail *blocks.Tail
	answer, err := ns.changeEvenIfFull(ctx, now, func(tx *dal.Tx) (none retries.Answer, _ error) {
		c, err := resolve(tx, user, p)
		if err != nil {
			return none, err
		}
		file, err := c.file()
		if err != nil || !file.Open {
			return verdict(true), err
		}
		if err := c.checkTarget(access.Write); err != nil {
			return none, err
		}
		tail, err = ns.takeLease(c, holder, now)
		return verdict(!file.Open), err
	})
	ns.announce(tail)
	return answer.Result == yes, err
}

// takeLease closes the target, which is open, or else gives it to holder until its last
// block has been recovered.
func (ns *Namespace) takeLease(c *chain, holder string, now time.Time) (*blocks.Tail, error) {
	tail, err := blocks.LoadTail(c.tx, c.target())
	if err != nil {
		return nil, err
	}
	if len(tail.Incomplete()) > 0 {
		if err := tail.CheckAllFound(); err != nil {
			return nil, err
		}
	}
	if tail.Recover(now) {
		return tail, ns.closeFile(c, tail, now)
	}
	leases.Transfer(c.tx, c.target(), holder, now)
	return tail, c.saveRegardless()
}
