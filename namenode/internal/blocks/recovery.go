package blocks

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/fault"
	"herdfs/ndbschema"
)

// Recovering reports whether the last block is out of any writer's hands.
func (t *Tail) Recovering() bool { return t.Last != nil && t.Last.Recovering }

// Recovery returns the row of a tail that is [Tail.Recovering].
func (t *Tail) Recovery() (*ndbschema.Recovery, error) {
	recovery, err := ndbschema.Recoveries.Get(t.tx, t.Last.BlockKey)
	if err == nil && recovery == nil {
		err = fmt.Errorf("%w: block %d is recovering and has no recovery", dal.ErrCorrupt, t.Last.ID)
	}
	return recovery, err
}

// Recover takes the end of a file from its writer. It reports whether the file can be
// closed at once, and otherwise leaves the last block to be recovered.
func (t *Tail) Recover(now time.Time) (done bool) {
	switch {
	case t.Last == nil || t.Last.Complete():
		return true
	case t.Last.Recovering:
		return false
	}
	if holders, _ := t.Last.Locations(true); len(holders) == 0 && t.Last.Length == 0 {
		t.Drop(now)
		return true
	}
	t.raise(0, now)
	return false
}

func (t *Tail) raise(truncateTo int64, now time.Time) {
	t.Last.Committed, t.Last.Recovering = false, true
	t.saveLast()
	ndbschema.Recoveries.Insert(t.tx, &ndbschema.Recovery{BlockKey: t.Last.BlockKey, TruncateTo: truncateTo, RaisedAt: now.UnixMilli()})
}

// An Order tells the primary of a recovery what to do.
type Order struct {
	ndbschema.Recovery
	Block *Block
}

// Attempt begins an attempt at a recovery, which voids any earlier one. It returns nil
// if the recovery is no longer as it was seen.
func (t *Tail) Attempt(seen ndbschema.Recovery, primary, epoch int64, now time.Time) (*Order, error) {
	if !t.Recovering() {
		return nil, nil
	}
	recovery, err := t.Recovery()
	if err != nil || *recovery != seen {
		return nil, err
	}
	if t.Last.outgrew(recovery.TruncateTo) {
		recovery.TruncateTo = 0
	}
	recovery.Attempt = ndbschema.Attempt{Stamp: t.IssueStamp(now), Primary: primary, OrderedAt: now.UnixMilli(), OrderedIn: epoch}
	ndbschema.Recoveries.Put(t.tx, recovery)
	return &Order{*recovery, t.Last}, nil
}

// outgrew reports whether b has been cut to length and then written further, of which the store
// knows nothing, as after a restore. To cut it again would destroy those bytes. A replica that was
// ahead before the truncate began is no sign of that, and [Tail.Resume] has marked it.
func (b *Block) outgrew(length int64) bool {
	return slices.ContainsFunc(b.Replicas, func(r ndbschema.Replica) bool { return r.Stamp > b.IssuedStamp && r.Length > length && !r.Corrupt })
}

// An Outcome is what the primary of a recovery reports.
type Outcome struct {
	// Ref is the block as its Holders now have it.
	Ref
	Holders []Target
	// Empty means that no replica with any data was found.
	Empty bool
}

// Conclude ends the recovery of the last block, if outcome is of the latest attempt.
// After it t may only be closed.
func (t *Tail) Conclude(outcome Outcome, now time.Time) error {
	recovery, err := t.Recovery()
	switch {
	case err != nil:
		return err
	case recovery.Stamp == 0 || outcome.Stamp != recovery.Stamp:
		return fault.Failed.Errorf("The recovery id %d does not match current recovery id %d for block %d", outcome.Stamp, recovery.Stamp, t.Last.ID)
	case outcome.Empty:
		t.dropUnfound(now)
		return nil
	case outcome.Length <= 0 || len(outcome.Holders) == 0:
		return fault.Failed.Errorf("Block %d cannot have been recovered to %d bytes on %d datanode(s)", t.Last.ID, outcome.Length, len(outcome.Holders))
	}
	t.Unfound = max(0, cmp.Or(recovery.TruncateTo, t.Last.Length)-outcome.Length)
	ndbschema.Recoveries.Delete(t.tx, t.Last.BlockKey)
	t.Last.Stamp, t.Last.Resumed, t.Last.Committed, t.Last.Recovering = outcome.Stamp, false, true, false
	t.Last.presume(t.tx, outcome.Holders, ndbschema.ReplicaStatus{Stamp: outcome.Stamp, Length: outcome.Length, State: ndbschema.Finalized})
	t.Last.Shortened = t.Last.Shortened || t.Unfound > 0
	RequestCheck(t.tx, t.Last.ID)
	return t.setLength(outcome.Length)
}

// dropUnfound drops a block in which the primary found nothing. Its replicas are disowned
// and not condemned, since a datanode that did not answer may hold the only copy. A length
// of 0 on record does not rule that out: some writers give none.
func (t *Tail) dropUnfound(now time.Time) {
	for _, r := range t.Last.Replicas {
		ndbschema.Replicas.Delete(t.tx, r.ReplicaKey)
	}
	t.Unfound, t.Disowned, t.Last.Replicas = t.Last.Length, t.Last.Replicas, nil
	t.Drop(now)
}
