package namespace

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/leases"
	"herdfs/namenode/internal/retries"
	"herdfs/namenode/internal/storagepolicy"
	"herdfs/ndbschema"
)

// An Appendage is a request to open a file again, for writing at its end.
type Appendage struct {
	Path   string
	Holder string
	// NewBlock leaves the last block as it is, even if it has room.
	NewBlock bool
	// Reachable reports whether a replica's datanode is alive, and Dependable whether it is
	// also in service. They do not wait.
	Reachable, Dependable func(ndbschema.Replica) bool
	// CopyOut gives a stored block as many of its replicas as it can.
	CopyOut func(ctx context.Context, blockID int64) error
}

// A storedError stops an append whose last block is in the store, and short of replicas. It
// is no refusal, so the retry cache does not keep it.
type storedError struct{ block int64 }

func (e storedError) Error() string { return fmt.Sprintf("block %d is in the store", e.block) }

// Append opens a closed file, and returns it with its last block, if it has any. The
// writer goes on in that block unless it is committed.
func (ns *Namespace) Append(ctx context.Context, user *access.User, req Appendage) (*Status, error) {
	p, err := parsePath(req.Path)
	if err != nil {
		return nil, err
	}
	var answer retries.Answer
	for copied := int64(0); ; {
		answer, err = ns.reopen(ctx, user, p, req, copied)
		stored, met := errors.AsType[storedError](err)
		if !met {
			break
		}
		if copied, err = stored.block, req.CopyOut(ctx, stored.block); err != nil {
			break
		}
	}
	if err != nil {
		return nil, err
	}
	// Nothing can have been written yet, so a resent call finds the file as the first did.
	return viewTail(ctx, ns, Writer{FileID: answer.Result, Path: req.Path, Holder: req.Holder}, func(c *chain, tail *blocks.Tail) (*Status, error) {
		status, err := statusOf(c, false)
		if tail.Last != nil {
			status.Blocks = []blocks.Block{*tail.Last}
		}
		return status, err
	})
}

// rewritable returns the target, if it is a file whose end the user may change.
func (c *chain) rewritable(verb string) (*ndbschema.Inode, error) {
	if err := c.checkTarget(access.Write); err != nil {
		return nil, err
	}
	file, err := c.file()
	if err == nil && c.policy() == storagepolicy.LazyPersist {
		return nil, fault.Unsupported.Errorf("Cannot %s lazy persist file %s", verb, c.path)
	}
	return file, err
}

// reopen is one attempt at an append. Copied is a block that has had all the replicas that
// it can get.
func (ns *Namespace) reopen(ctx context.Context, user *access.User, p path, req Appendage, copied int64) (retries.Answer, error) {
	now := ns.Now()
	var tail *blocks.Tail
	defer func() { ns.announce(tail) }()
	return ns.evictingLapsed(ctx, now, func() (retries.Answer, error) {
		return ns.change(ctx, now, func(tx *dal.Tx) (none retries.Answer, _ error) {
			c, err := resolve(tx, user, p)
			if err != nil {
				return none, err
			}
			if c.target() != nil && c.target().IsDir() {
				return none, fault.Exists.Errorf("Cannot append to directory %s; already exists as a directory.", c.path)
			}
			file, err := c.rewritable("append to")
			if err != nil {
				return none, err
			}
			if err := ns.checkClosed(c, appending, req.Holder, now); err != nil {
				return none, err
			}
			if tail, err = blocks.LoadTail(tx, file); err != nil {
				return none, err
			}
			if err := req.leaveStore(c, tail, copied, now); err != nil {
				return none, err
			}
			leases.Grant(tx, file, req.Holder, now)
			return retries.Answer{Result: file.ID}, req.resume(c, tail)
		})
	})
}

// leaveStore hands a stored last block to its replicas, since only datanodes can append.
func (req Appendage) leaveStore(c *chain, tail *blocks.Tail, copied int64, now time.Time) (err error) {
	b := tail.Last
	if b == nil || !b.Stored() {
		return nil
	}
	switch copies := int64(len(b.Copies(req.Dependable))); {
	case copies < c.target().Replication && b.ID != copied:
		return storedError{b.ID}
	case copies == 0:
		return fault.Failed.Errorf("append: %s is in the metadata store, and no datanode could take a copy of it", c.path)
	}
	tail.Condemned, err = b.Release(c.tx, now)
	return err
}

func (req Appendage) resume(c *chain, tail *blocks.Tail) error {
	if tail.Last != nil && !slices.ContainsFunc(tail.Last.Heirs(), req.Reachable) {
		return fault.Failed.Errorf("append: the last block of %s, %d, is not sufficiently replicated: no live datanode has a sound replica",
			c.path, tail.Last.ID)
	}
	if tail.Room() > 0 && !req.NewBlock {
		tail.Resume(req.Reachable)
		return c.save()
	}
	tail.Settle()
	// As in Apache, quotas must have room for the rest of the last block, though it is to stay
	// as it is.
	if err := c.checkRoomFor(tail.Room()); err != nil {
		return err
	}
	return c.saveRegardless()
}
