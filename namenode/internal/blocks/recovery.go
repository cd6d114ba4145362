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
func (t *Tail) Recovering() bool { return t.Last != nil && t.Last.Recovering && !t.Last.Committed }

// Recovery returns the row of a tail that is [Tail.Recovering].
func (t *Tail) Recovery() (*ndbschema.Recovery, error) { return t.Last.recovery(t.tx) }

func (b *Block) recovery(tx *dal.Tx) (*ndbschema.Recovery, error) {
	recovery, err := ndbschema.Recoveries.Get(tx, b.BlockKey)
	if err == nil && recovery == nil {
		err = fmt.Errorf("%w: block %d is recovering and has no recovery", dal.ErrCorrupt, b.ID)
	}
	return recovery, err
}

// Recover takes the end of a file from its writer. It reports whether the file can be
// closed at once, and otherwise leaves the last block to be recovered.
func (t *Tail) Recover(now time.Time) (done bool) {
	switch {
	case t.Last == nil || t.Last.Complete():
		return true
	case t.Last.Realigning():
		t.Regain(now)
		return false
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

// raise takes the place of any realignment.
func (t *Tail) raise(truncateTo int64, now time.Time) ndbschema.Recovery {
	recovery := ndbschema.Recovery{BlockKey: t.Last.BlockKey, TruncateTo: truncateTo, RaisedAt: now.UnixMilli()}
	if t.Last.Recovering {
		ndbschema.Recoveries.Put(t.tx, &recovery)
	} else {
		ndbschema.Recoveries.Insert(t.tx, &recovery)
	}
	t.Last.Committed, t.Last.Recovering = false, true
	t.saveLast()
	return recovery
}

// Participants returns the replicas that a recovery of b is to consider.
func (b *Block) Participants() []ndbschema.Replica {
	if b.Committed {
		return slices.DeleteFunc(slices.Clone(b.Replicas), func(r ndbschema.Replica) bool { return !b.isAhead(r) && !b.sound(r) })
	}
	replicas, _ := b.Locations(true)
	return replicas
}

// An Order tells the primary of a recovery what to do.
type Order struct {
	ndbschema.Recovery
	Block *Block
}

// Attempt begins an attempt at a recovery, which voids any earlier one. It returns nil
// if the recovery is no longer as it was seen.
func (b *Block) Attempt(tx *dal.Tx, seen ndbschema.Recovery, primary, epoch int64, now time.Time) (*Order, error) {
	if !b.Recovering {
		return nil, nil
	}
	recovery, err := b.recovery(tx)
	if err != nil || *recovery != seen {
		return nil, err
	}
	call, err := ndbschema.RollCallIn(tx)
	switch restored := recovery.RaisedAt <= call.Since; {
	case err != nil:
		return nil, err
	case b.Committed && restored: // What it would cut off may have been appended since the backup.
		b.endRealignment(tx)
		return nil, nil
	case !b.Committed && b.outgrew(recovery, restored):
		recovery.TruncateTo = 0
	}
	// Datanodes refuse a stamp that is not above their own, which the database may have lost.
	for _, r := range b.Participants() {
		b.IssuedStamp = max(b.IssuedStamp, r.Stamp)
	}
	recovery.Attempt = ndbschema.Attempt{Stamp: b.issueStamp(tx, now), Primary: primary, OrderedAt: now.UnixMilli(), OrderedIn: epoch}
	ndbschema.Recoveries.Put(tx, recovery)
	return &Order{*recovery, b}, nil
}

// outgrew reports whether b has been truncated and then written further, of which the store
// knows nothing, as after a restore. To cut it again would destroy those bytes. A replica that was
// ahead before the truncate began is no sign of that: [Tail.Resume] has marked it, or else it
// was reported later, and its stamp shows its age.
func (b *Block) outgrew(truncate *ndbschema.Recovery, restored bool) bool {
	return slices.ContainsFunc(b.Replicas, func(r ndbschema.Replica) bool {
		return r.Stamp > b.IssuedStamp && r.Length > truncate.TruncateTo && !r.Corrupt && (restored || r.Stamp > truncate.RaisedAt)
	})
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
	recovery, err := t.Last.attempted(t.tx, outcome)
	switch {
	case err != nil:
		return err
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

// attempted returns the recovery of b, if outcome is of its latest attempt.
func (b *Block) attempted(tx *dal.Tx, outcome Outcome) (*ndbschema.Recovery, error) {
	recovery, err := b.recovery(tx)
	if err == nil && (recovery.Stamp == 0 || outcome.Stamp != recovery.Stamp) {
		err = fault.Failed.Errorf("The recovery id %d does not match current recovery id %d for block %d", outcome.Stamp, recovery.Stamp, b.ID)
	}
	return recovery, err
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
