package repair

import (
	"context"
	"errors"
	"slices"

	"herdfs/dal"
	"herdfs/namenode/internal/blocks"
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
	ids, keys := make([]int64, len(held)), map[int64]ndbschema.ReportedKey{}
	for i, r := range held {
		ids[i], keys[r.BlockID], next.After = r.BlockID, r.ReportedKey, r.ReportedKey
	}
	exams, err := c.inSteps(ctx, ids, func(e *exam, patients []*patient) error { return e.survey(seen, keys, patients) })
	if err != nil {
		return false, err
	}
	for _, e := range exams {
		next.SoFar = next.SoFar.Plus(e.drain)
	}
	ended = len(held) < page
	return ended, c.advance(ctx, seen, next, ended)
}

// survey treats the blocks of a storage, and counts those that cannot do without it.
func (e *exam) survey(watch *ndbschema.Watch, keys map[int64]ndbschema.ReportedKey, patients []*patient) error {
	if err := e.relist(watch, keys, patients); err != nil {
		return err
	}
	if watch.Duty == ndbschema.Serve {
		return e.treatAll(patients)
	}
	if err := e.lookAhead(patients); err != nil {
		return err
	}
	for _, p := range patients {
		d, err := e.treat(p, nil)
		if err == nil && p.file != nil {
			err = e.count(watch.Storage, p, d)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// relist gives blocks back the replicas that a storage has kept. While it was lost, a copy on
// another of its datanode's volumes may have been ordered in their place.
func (e *exam) relist(watch *ndbschema.Watch, keys map[int64]ndbschema.ReportedKey, patients []*patient) error {
	if watch.Lost {
		return nil
	}
	for _, p := range patients {
		if p.file == nil || slices.ContainsFunc(p.block.Replicas, func(r ndbschema.Replica) bool {
			return r.Datanode == watch.Datanode && r.State != ndbschema.Ordered && (r.Storage == watch.Storage || !e.standings[r.Storage].Lost)
		}) {
			continue
		}
		deletion, err := ndbschema.Deletions.Get(e.tx, ndbschema.DeletionKey{Datanode: watch.Datanode, BlockID: p.id})
		if err != nil {
			return err
		}
		reported, err := ndbschema.ReportedReplicas.Get(e.tx, keys[p.id])
		if err != nil {
			return err
		}
		if deletion == nil && reported != nil && reported.Stamp == p.block.Stamp {
			r := blocks.Target{Datanode: watch.Datanode, Storage: watch.Storage}.Replica()
			r.BlockKey, r.BlockID, r.ReplicaStatus = p.block.BlockKey, p.id, reported.ReplicaStatus
			p.block.List(e.tx, r)
			e.standings[watch.Storage] = watch.Standing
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
		c.Log.WithFields(c.describe(next)).Info("a volume may now leave service")
	}
	return err
}
