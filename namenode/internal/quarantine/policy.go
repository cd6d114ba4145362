package quarantine

import (
	"time"

	"herdfs/ndbschema"
)

// Policy says how long replicas wait, and how many are too many.
type Policy struct {
	Time time.Duration
	// A datanode is held if at least HoldFloor of its replicas are quarantined, and
	// they are more than HoldShare of all that it has.
	HoldShare float64
	HoldFloor int64
}

// Remaining returns how much more time a replica must serve in q.
func (p Policy) Remaining(q *ndbschema.Quarantine, r *ndbschema.QuarantinedReplica) time.Duration {
	if r.Released || r.Serial <= q.ReleasedThrough {
		return 0
	}
	// The clock's first step may have counted time from before the replica came.
	served := time.Duration(q.Clock-r.Entered)*time.Millisecond - p.longestStep()
	return max(0, p.Time-served)
}

// excessive reports whether the replicas that nobody has approved of are too many for
// a datanode that has total.
func (p Policy) excessive(q *ndbschema.Quarantine, total int64) bool {
	return q.Unapproved >= p.HoldFloor && float64(q.Unapproved) > p.HoldShare*float64(max(total, q.Unapproved))
}

// reviewEvery is how often each replica is looked at, and so how late it may be condemned.
func (p Policy) reviewEvery() time.Duration { return max(p.Time/100, 10*time.Millisecond) }

// windEvery is how often the clocks are wound on.
func (p Policy) windEvery() time.Duration { return min(p.reviewEvery(), time.Minute) }

// longestStep is the most that one winding counts, however long ago the last was.
func (p Policy) longestStep() time.Duration { return 2 * p.windEvery() }
