package blocks

import "herdfs/ndbschema"

// A Condition is what a replica is worth to a committed block.
type Condition int

// The conditions.
const (
	// Sound means that its datanode has reported all of the block, and no reader has complained.
	Sound Condition = iota
	// Presumed is the same, on the word of someone else.
	Presumed
	// Late means that it was in the last pipeline, and has not been reported finished.
	Late
	// Ordered means that a datanode has been told to make it.
	Ordered
	// Spared means that it may have bytes that the block has lost: it is stale and a recovery came up
	// short, or it is newer than the store, as after a restore.
	Spared
	// Useless means that it is corrupt, stale, or of the wrong length.
	Useless
)

// Condition judges one of b's replicas.
func (b *Block) Condition(r ndbschema.Replica) Condition {
	switch {
	case b.sound(r) && r.Presumed:
		return Presumed
	case b.sound(r):
		return Sound
	case b.isHeir(r):
		return Late
	case r.State == ndbschema.Ordered:
		return Ordered
	case b.Shortened && r.Stamp < b.Stamp, r.Stamp > b.IssuedStamp:
		return Spared
	default:
		return Useless
	}
}

// Restate gives a replica a new status. What was said of it under another stamp lapses.
func Restate(r *ndbschema.Replica, status ndbschema.ReplicaStatus, presumed bool) {
	if r.Stamp != status.Stamp {
		r.Corrupt, r.LeftOut, r.Replaces = false, false, 0
	}
	r.ReplicaStatus, r.Presumed = status, presumed
}
