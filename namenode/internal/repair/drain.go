package repair

import (
	"slices"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/placement"
	"herdfs/ndbschema"
)

// A storage that has a duty is surveyed until none of its replicas is needed.

// count adds a block's replica on a storage, if it has one, to the storage's drain.
func (e *exam) count(storage int64, p *patient, d *diagnosis) error {
	i := slices.IndexFunc(p.block.Replicas, func(r ndbschema.Replica) bool { return r.Storage == storage })
	if i < 0 {
		return nil
	}
	e.drain.Replicas++
	switch replica := p.block.Replicas[i]; {
	case p.block.Stored(), p.inWritersHands() && replica.Stamp < p.block.Stamp:
	case e.called(p) && !p.inWritersHands():
		e.drain.Needed++
	case p.inWritersHands(), d.unfinished:
		e.drain.Needed++
		e.drain.Open++
	case len(d.sources) == 0 || p.block.Condition(replica) != blocks.Useless:
		// As in Apache, a block that asks for more than the default replication is safe with that many.
		sites, err := e.certain(d.good)
		if (d.cramped && e.widens(d, e.roster.Find(replica.Datanode))) || len(sites) < min(d.needed, int(e.DefaultReplication)) {
			e.drain.Needed++
		}
		return err
	}
	return nil
}

// conclude ends a survey, and plans another if the storage has a duty and is still needed.
func (c *Crew) conclude(tx *dal.Tx, w *ndbschema.Watch) (err error) {
	roster, began := c.Nodes.Roster(), time.UnixMilli(w.BeganAt)
	w.Last, w.BeganAt, w.After, w.DueAt = w.SoFar, 0, ndbschema.ReportedKey{}, 0
	if w.Duty == ndbschema.Serve || w.Cleared {
		return nil
	}
	// Until then, a namenode may have placed a block there that has not been reported.
	settled := time.UnixMilli(w.Since).Add(c.Interval + 2*roster.Timeouts.Beat)
	if w.Last.Needed == 0 && !began.Before(settled) {
		sites := placement.Sites(roster, []ndbschema.Replica{blocks.Target{Datanode: w.Datanode, Storage: w.Storage}.Replica()})
		if w.Cleared = w.Lost; !w.Lost && len(sites) > 0 {
			var current []bool
			current, err = AreCurrent(tx, roster, sites)
			w.Cleared = slices.Contains(current, true)
		}
	}
	switch {
	case w.Cleared:
	case w.Last.Needed == 0 && began.Before(settled):
		w.DueAt = settled.UnixMilli()
	default:
		w.DueAt = roster.Now.Add(max(c.DrainInterval, roster.Now.Sub(began))).UnixMilli()
	}
	return err
}

func (c *Crew) describe(w ndbschema.Watch) logrus.Fields {
	fields := logrus.Fields{}
	if n := c.Nodes.Roster().Find(w.Datanode); n != nil {
		fields["datanode"], fields["ip"] = n.UUID, n.IP
		if s := n.Storage(w.Storage); s != nil {
			fields["storage"] = s.UUID
		}
	}
	return fields
}
