package namespace

import (
	"context"
	"slices"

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
	// Reachable reports whether a replica's datanode is alive. It does not wait.
	Reachable func(ndbschema.Replica) bool
}

// Append opens a closed file, and returns it with its last block, if it has any. The
// writer goes on in that block unless it is committed.
func (ns *Namespace) Append(ctx context.Context, user *access.User, req Appendage) (*Status, error) {
	p, err := parsePath(req.Path)
	if err != nil {
		return nil, err
	}
	now := ns.Now()
	answer, err := ns.evictingLapsed(ctx, now, func() (retries.Answer, error) {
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
			leases.Grant(tx, file, req.Holder, now)
			return retries.Answer{Result: file.ID}, req.reopen(c)
		})
	})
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

func (req Appendage) reopen(c *chain) error {
	file := c.target()
	tail, err := blocks.LoadTail(c.tx, file)
	if err != nil {
		return err
	}
	if tail.Last != nil && !slices.ContainsFunc(tail.Last.Heirs(), req.Reachable) {
		return fault.Failed.Errorf("append: the last block of %s, %d, is not sufficiently replicated: no live datanode has a sound replica",
			c.path, tail.Last.ID)
	}
	resume := tail.Room() > 0 && !req.NewBlock
	if resume {
		tail.Resume(req.Reachable)
	} else {
		tail.Settle()
	}
	// As in Apache, quotas must have room for the rest of the last block, even if it is
	// to stay as it is.
	file.Reserved = tail.Room()
	if err := c.save(); err != nil || resume {
		return err
	}
	file.Reserved = 0
	return c.saveRegardless()
}
