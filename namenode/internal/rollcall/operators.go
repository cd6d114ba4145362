package rollcall

import (
	"context"

	"herdfs/dal"
	"herdfs/internal/text"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

// A Status is a roll call as an operator sees it.
type Status struct {
	ndbschema.RollCall
	Muster
	// Absentees are the first of the blocks that no datanode has reported.
	Absentees []Absentee
}

// An Absentee is a block, and the path of its file.
type Absentee struct {
	BlockID int64
	Path    string
}

// Status may be called on any namenode, at any time.
func (c *Caller) Status(ctx context.Context) (s Status, err error) {
	if s.RollCall, err = dal.View(ctx, c.Runner, ndbschema.RollCallIn); err != nil {
		return s, err
	}
	if s.Muster, err = c.Muster(ctx); err != nil {
		return s, err
	}
	ids, err := c.absentees(ctx)
	if err != nil {
		return s, err
	}
	for _, id := range ids {
		path, err := dal.View(ctx, c.Runner, func(tx *dal.Tx) (string, error) {
			ref, err := ndbschema.BlockRefs.Get(tx, id)
			if ref == nil {
				return "", err
			}
			return namespace.PathOf(tx, ref.Key.Inode)
		})
		if err != nil {
			return s, err
		}
		if path != "" {
			s.Absentees = append(s.Absentees, Absentee{id, path})
		}
	}
	return s, nil
}

// End ends the roll call for an operator who accepts that so many blocks are missing, unless the
// last count found more. It reports whether there was one to end.
func (c *Caller) End(ctx context.Context, operator string, accepted int64) (ended bool, _ error) {
	now := c.Nodes.Roster().Now
	return dal.Update(ctx, c.Runner, func(tx *dal.Tx) (bool, error) {
		call, err := ndbschema.RollCallIn(tx)
		switch {
		case err != nil || call.Stage != ndbschema.Calling:
			return false, err
		case call.CountedAt == 0:
			return false, fault.Failed.Errorf("the blocks have yet to be counted; try again soon")
		case call.Absent > accepted:
			return false, fault.Failed.Errorf("no datanode has reported %s, and only %d may be missing", text.Count(call.Absent, "block"), accepted)
		}
		call.Stage, call.EndedAt, call.EndedBy = ndbschema.Closing, now.UnixMilli(), operator
		ndbschema.RollCalls.Put(tx, &call)
		return true, nil
	})
}
