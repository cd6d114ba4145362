package namespace

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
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
	Path string
	// Machine is the IP address from which Holder calls.
	Holder, Machine string
	// NewBlock leaves the last block as it is, even if it has room.
	NewBlock bool
	// Reachable reports whether a replica's datanode is alive. It does not wait.
	Reachable func(ndbschema.Replica) bool
	// Doubtful reports whether a reachable replica is better left out, if there is any other.
	Doubtful func(ndbschema.Replica) bool
	// CopyOut writes a stored block to datanodes.
	CopyOut func(ctx context.Context, blockID int64) (blocks.Copies, error)
}

const (
	// maxCopyOuts bounds the times that an append is overtaken in copying its block out.
	maxCopyOuts = 5
	// rivalPause is the longest that it then leaves to its rival.
	rivalPause = 2 * time.Second
)

// A storedError stops an append whose last block is in the store, and has no copies to leave
// to. It is no refusal, so the retry cache does not keep it.
type storedError struct{ block int64 }

func (e storedError) Error() string { return fmt.Sprintf("block %d is in the store", e.block) }

// Append opens a closed file, and returns it with its last block, if it has any. The
// writer goes on in that block unless it is committed.
func (ns *Namespace) Append(ctx context.Context, user *access.User, req Appendage) (*Status, error) {
	p, err := parsePath(req.Path)
	if err != nil {
		return nil, err
	}
	answer, err := ns.reopenOnDatanodes(ctx, user, p, req)
	if err != nil {
		return nil, err
	}
	writer := Writer{FileID: answer.Result, Path: req.Path, Holder: req.Holder}
	status, err := ns.reopened(ctx, writer)
	if err != nil || req.NewBlock || len(status.Blocks) == 0 || !status.Blocks[0].Committed {
		return status, err
	}
	// After a full block, a writer names none as the one that it follows. If the database then
	// went back to when the same client last had the file open, the new block would land there.
	if err := ns.Runner.Sync(); err != nil {
		return nil, err
	}
	return ns.reopened(ctx, writer)
}

// reopened returns a file that has been opened for appending. Nothing can have been written
// yet, so a resent call finds it as the first did.
func (ns *Namespace) reopened(ctx context.Context, writer Writer) (*Status, error) {
	return viewTail(ctx, ns, writer, func(c *chain, tail *blocks.Tail) (*Status, error) {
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

// reopenOnDatanodes first copies out a last block that is in the store, since only datanodes
// can append.
func (ns *Namespace) reopenOnDatanodes(ctx context.Context, user *access.User, p path, req Appendage) (none retries.Answer, _ error) {
	for range maxCopyOuts {
		answer, err := ns.reopen(ctx, user, p, req, blocks.Copies{})
		stored, met := errors.AsType[storedError](err)
		if !met {
			return answer, err
		}
		copies, err := req.CopyOut(ctx, stored.block)
		if err != nil {
			return none, err
		}
		answer, err = ns.reopen(ctx, user, p, req, copies)
		if _, met := errors.AsType[storedError](err); !met {
			return answer, err
		}
		if err := ns.pause(ctx, &poll{start: time.Now(), next: rand.N(rivalPause)}, nil); err != nil {
			return none, err
		}
	}
	return none, fault.Busy.Errorf("append: others keep moving the last block of %s", p)
}

func (ns *Namespace) reopen(ctx context.Context, user *access.User, p path, req Appendage, copies blocks.Copies) (retries.Answer, error) {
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
			if tail.Last != nil && tail.Last.Realigning() {
				return none, appending.refusal(fault.Recovering, c, req.Holder, "its last block is being recovered. Try again later.")
			}
			if err := tail.CheckAllFound(); err != nil {
				return none, err
			}
			if err := leaveStore(c, tail, copies, now); err != nil {
				return none, err
			}
			leases.Grant(tx, file, req.Holder, req.Machine, now)
			return retries.Answer{Result: file.ID}, req.resume(c, tail)
		})
	})
}

func leaveStore(c *chain, tail *blocks.Tail, copies blocks.Copies, now time.Time) (err error) {
	switch b := tail.Last; {
	case b == nil || !b.Stored():
	case b.CanLeaveTo(copies):
		tail.Condemned, err = b.Release(c.tx, c.target(), copies, now)
	default:
		err = storedError{b.ID}
	}
	return err
}

func (req Appendage) resume(c *chain, tail *blocks.Tail) error {
	if tail.Last != nil && !slices.ContainsFunc(tail.Last.Heirs(), req.Reachable) {
		return fault.Failed.Errorf("append: the last block of %s, %d, is not sufficiently replicated: no live datanode has a sound replica",
			c.path, tail.Last.ID)
	}
	if tail.Room() > 0 && !req.NewBlock {
		takesPart := func(r ndbschema.Replica) bool { return req.Reachable(r) && !req.Doubtful(r) }
		if !slices.ContainsFunc(tail.Last.Heirs(), takesPart) {
			takesPart = req.Reachable
		}
		tail.Resume(takesPart)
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
