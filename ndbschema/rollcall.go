package ndbschema

import (
	"time"

	"herdfs/dal"
)

// A Stage is how far a [RollCall] has come.
type Stage int64

// The stages. A store that was formatted empty has had no roll call.
const (
	NoRollCall Stage = iota
	// Calling means that no replica is deleted.
	Calling
	// Closing means that the blocks that are still short are being queued for repair.
	Closing
	Closed
)

// epochMargin covers the edits that a namenode logs after its last image, such as those that
// begin and end segments.
const epochMargin = 1 << 20

// A RollCall is the search for the replicas of blocks that were loaded without any.
type RollCall struct {
	Key   int64 // always Only
	Stage Stage
	Since int64
	// Stamp is no lower than that of any block that was loaded.
	Stamp int64
	// Epoch is below every [Ownership.Epoch], at any stage.
	Epoch int64
	// Attendance is the last whole count, which began at CountedAt.
	Attendance
	CountedAt int64
	// EndedAt is when it left [Calling]. EndedBy is the operator who ended it, if any did.
	EndedAt int64
	EndedBy string
}

// An Attendance counts the loaded blocks that need replicas, those that have some but too
// few, and those that have none.
type Attendance struct {
	Blocks, Short, Absent int64
}

// NewRollCall returns the row for a store that is loaded with blocks, and with nothing that
// datanodes have said. No block has a stamp above lastStamp. lastTxID is that of the image,
// or the highest epoch in the backup, since a datanode obeys no namenode that claims less.
func NewRollCall(now time.Time, lastStamp, lastTxID int64) *RollCall {
	return &RollCall{Key: Only, Stage: Calling, Since: now.UnixMilli(), Stamp: lastStamp, Epoch: lastTxID + epochMargin}
}

// Calls reports whether b may have replicas that no datanode has reported yet. A block that
// has been given a stamp since it was loaded has only those that were given it too.
func (r *RollCall) Calls(b *Block) bool { return r.Stage == Calling && r.Covers(b) }

// Covers reports whether b is as it was loaded, and needs replicas.
func (r *RollCall) Covers(b *Block) bool { return b.Stamp <= r.Stamp && b.Tier == OnDatanodes }

// RollCalls has a row if the store was imported or restored.
var RollCalls = dal.NewTable(dal.TableSpec[int64, RollCall]{
	ID:    51,
	Name:  "roll_call",
	KeyOf: func(r *RollCall) *int64 { return &r.Key },
	Key:   intKey("id"),
	Values: func(r *RollCall, c *dal.Columns) {
		c.Int("stage", (*int64)(&r.Stage))
		c.Int("since", &r.Since)
		c.Int("stamp", &r.Stamp)
		c.Int("epoch", &r.Epoch)
		c.Int("blocks", &r.Blocks)
		c.Int("short", &r.Short)
		c.Int("absent", &r.Absent)
		c.Int("counted_at", &r.CountedAt)
		c.Int("ended_at", &r.EndedAt)
		c.Bytes("ended_by", MaxText, &r.EndedBy)
	},
	FullyReplicated: true,
})

// RollCallIn returns the stored roll call, or one at [NoRollCall]. The row is added only while
// no namenode runs, so it needs no guard.
func RollCallIn(tx *dal.Tx) (RollCall, error) {
	call := RollCall{Key: Only}
	_, err := RollCalls.GetInto(tx, Only, &call)
	return call, err
}

// An Absentee is a block that had no replica at the last count.
type Absentee struct {
	BlockID int64
}

// Absentees has the first of them. Whoever changes it changes the [RollCall] too.
var Absentees = dal.NewTable(dal.TableSpec[int64, Absentee]{
	ID:     54,
	Name:   "absentees",
	KeyOf:  func(a *Absentee) *int64 { return &a.BlockID },
	Key:    intKey("block_id"),
	Values: func(*Absentee, *dal.Columns) {},
})
