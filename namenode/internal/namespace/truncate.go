package namespace

import (
	"context"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/access"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/leases"
	"herdfs/namenode/internal/retries"
	"herdfs/ndbschema"
)

// Truncate shortens a closed file, and reports whether that is done. If length falls
// within a block, the file is open for holder until datanodes have cut that. A block in
// the store is cut at once, but the answer is the same.
func (ns *Namespace) Truncate(ctx context.Context, user *access.User, src, holder string, length int64) (bool, error) {
	if length < 0 {
		return false, fault.InvalidArgument.Errorf("Cannot truncate to a negative file size: %d.", length)
	}
	p, err := parsePath(src)
	if err != nil {
		return false, err
	}
	now := ns.Now()
	var tail *blocks.Tail
	answer, err := ns.evictingLapsed(ctx, now, func() (retries.Answer, error) {
		return ns.changeEvenIfFull(ctx, now, func(tx *dal.Tx) (none retries.Answer, _ error) {
			c, err := resolve(tx, user, p)
			if err != nil {
				return none, err
			}
			file, err := c.rewritable("truncate")
			if err != nil {
				return none, err
			}
			witnessOf(ctx).see(file)
			switch pending, err := pendingLength(c); {
			case err != nil:
				return none, err
			case pending > 0 && pending == length:
				return verdict(false), nil
			case pending > 0:
				return none, truncating.refusal(fault.BeingCreated, c, holder, "it is being truncated to %d bytes.", pending)
			}
			tail, err = ns.truncate(c, holder, length, now)
			return verdict(!file.Open && (tail == nil || !tail.Cut)), err
		})
	})
	ns.announce(tail)
	return answer.Result == yes, err
}

// pendingLength returns the length that the target is being truncated to, or 0.
func pendingLength(c *chain) (int64, error) {
	file := c.target()
	if !file.Open {
		return 0, nil
	}
	tail, err := blocks.LoadTail(c.tx, file)
	if err != nil || !tail.Recovering() {
		return 0, err
	}
	recovery, err := tail.Recovery()
	if err != nil || recovery.TruncateTo == 0 {
		return 0, err
	}
	return file.Size - tail.Last.Length + recovery.TruncateTo, nil
}

func (ns *Namespace) truncate(c *chain, holder string, length int64, now time.Time) (*blocks.Tail, error) {
	file := c.target()
	if err := ns.checkClosed(c, truncating, holder, now); err != nil || length == file.Size {
		return nil, err
	}
	if length > file.Size {
		return nil, fault.InvalidArgument.Errorf("Cannot truncate to a larger file size. Current size: %d, truncate size: %d.", file.Size, length)
	}
	if !ns.isSmall(file) { // Only from now on might its size not show that.
		file.Flags |= ndbschema.Outgrown
	}
	tail, err := blocks.Truncate(c.tx, file, length, now)
	if err != nil {
		return nil, err
	}
	if tail.Recovering() {
		leases.Grant(c.tx, file, holder, "", now)
		if err := tail.CheckAllFound(); err != nil {
			return nil, err
		}
	}
	file.ModTime = now.UnixMilli()
	if !tail.Cut {
		return tail, c.save()
	}
	if err := c.checkRoomFor(tail.Room()); err != nil { // as a recovery would
		return nil, err
	}
	return tail, c.saveRegardless()
}
