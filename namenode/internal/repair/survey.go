package repair

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/placement"
	"herdfs/ndbschema"
)

// Survey takes one share of the storages whose standing has changed, and has each of their
// blocks examined. It goes through them a page at a time, in turn, and looks at the queue
// between turns, so that no storage waits for another.
func (c *Crew) Survey(ctx context.Context, share, shares int) error {
	for {
		var due []*ndbschema.Watch
		now := c.Nodes.Roster().Now.UnixMilli()
		for watch, err := range ndbschema.Watches.All(ctx, c.Runner) {
			if err != nil {
				return err
			}
			if inShare(watch.Storage, share, shares) && watch.DueAt != 0 && (watch.BeganAt != 0 || watch.DueAt <= now) {
				due = append(due, watch)
			}
		}
		more := false
		for _, watch := range due {
			ended, err := c.surveyPage(ctx, watch)
			if err != nil {
				return err
			}
			more = more || !ended
		}
		if !more {
			return nil
		}
	}
}

func (c *Crew) surveyPage(ctx context.Context, seen *ndbschema.Watch) (ended bool, _ error) {
	next, scan := *seen, dal.Page[ndbschema.ReportedKey]{Partition: seen.Storage, Limit: page}
	if seen.BeganAt == 0 {
		next.BeganAt, next.SoFar = c.Nodes.Roster().Now.UnixMilli(), ndbschema.Drain{}
	} else {
		next.After.Storage = seen.Storage
		scan.After = &next.After
	}
	held, err := dal.View(ctx, c.Runner, func(tx *dal.Tx) ([]ndbschema.ReportedReplica, error) {
		return ndbschema.ReportedReplicas.Scan(tx, scan)
	})
	if err != nil {
		return false, err
	}
	ids := make([]int64, len(held))
	for i, r := range held {
		ids[i], next.After = r.BlockID, r.ReportedKey
	}
	exams, err := c.inSteps(ctx, ids, func(e *exam, patients []*patient) error { return e.survey(seen.Storage, patients) })
	if err != nil {
		return false, err
	}
	for _, e := range exams {
		next.SoFar = next.SoFar.Plus(e.drain)
	}
	ended = len(held) < page
	return ended, c.advance(ctx, seen, next, ended)
}

// survey treats blocks, and counts those that cannot do without a storage.
func (e *exam) survey(storage int64, patients []*patient) error {
	for _, p := range patients {
		d, err := e.treat(p, nil)
		if err != nil {
			return err
		}
		if p.file == nil {
			continue
		}
		i := slices.IndexFunc(p.block.Replicas, func(r ndbschema.Replica) bool { return r.Storage == storage })
		if i < 0 {
			continue
		}
		e.drain.Replicas++
		switch replica := p.block.Replicas[i]; {
		case p.inWritersHands() && replica.Stamp >= p.block.Stamp, !p.inWritersHands() && d.unfinished:
			e.drain.Needed++
			e.drain.Open++
		case p.inWritersHands():
		case !d.spares(e.DefaultReplication) && (len(d.sources) == 0 || p.block.Condition(replica) != blocks.Useless):
			e.drain.Needed++
		}
	}
	return nil
}

var errOvertaken = errors.New("the watch has changed")

// advance stores how far a survey has come, unless its storage's standing has changed, or
// another namenode has gone on with it.
func (c *Crew) advance(ctx context.Context, seen *ndbschema.Watch, progress ndbschema.Watch, ended bool) error {
	next, err := dal.Update(ctx, c.Runner, func(tx *dal.Tx) (next ndbschema.Watch, _ error) {
		stored, err := ndbschema.Watches.Get(tx, seen.Storage)
		if err != nil {
			return next, err
		}
		if stored == nil || *stored != *seen {
			return next, errOvertaken
		}
		if next = progress; ended && next.Standing == (ndbschema.Standing{}) {
			ndbschema.Watches.Delete(tx, next.Storage)
			return next, nil
		}
		if ended {
			err = c.conclude(tx, &next)
		}
		ndbschema.Watches.Put(tx, &next)
		return next, err
	})
	if errors.Is(err, errOvertaken) {
		return nil
	}
	if err == nil && next.Cleared && !seen.Cleared {
		c.Log.WithFields(logrus.Fields{"datanode": c.nodeName(next.Datanode), "storage": next.Storage}).Info("a volume may now leave service")
	}
	return err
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
			w.Cleared, err = reportsAreCurrent(tx, roster, sites)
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

func (c *Crew) nodeName(id int64) string {
	if n := c.Nodes.Roster().Find(id); n != nil {
		return n.UUID
	}
	return ""
}
