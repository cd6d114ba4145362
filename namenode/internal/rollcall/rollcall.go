// Package rollcall accounts for the blocks of a store that has been imported or restored.
//
// Such a store knows of no replica until datanodes report. While the [ndbschema.RollCall] is
// at [ndbschema.Calling], whatever would act on that partial picture holds back. The leader
// counts the blocks again and again, and ends the roll call once each has a replica and no
// more are to be expected. Then it queues for repair those that are still short.
package rollcall

import (
	"context"
	"slices"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/chore"
	"herdfs/namenode/internal/datanodes"
	"herdfs/ndbschema"
)

const (
	// restFactor keeps counting to a small part of the time.
	restFactor = 5
	// checksPerStep is how many checks one operation queues.
	checksPerStep = 64
)

// A Caller conducts a roll call.
type Caller struct {
	Runner *dal.Runner
	Nodes  *datanodes.Registry
	Log    logrus.FieldLogger
	// Extension is how long after the last datanode's report another is waited for, if blocks
	// are short of replicas.
	Extension time.Duration
	// Ended is rung when replicas may be deleted again.
	Ended chore.Ringer

	// These belong to [Caller.Round].
	muster               Muster
	musteredAt, restEnds time.Time
	counted              outlook
	warnedOf             int64
}

// An outlook says what more may be expected of datanodes.
type outlook int

const (
	reporting outlook = iota
	// lull means that all who have come have reported, and quiet that none has come for the extension.
	lull
	quiet
)

// Round does what the stage calls for. It is for the leader, and one call runs at a time.
func (c *Caller) Round(ctx context.Context) error {
	call, err := dal.View(ctx, c.Runner, ndbschema.RollCallIn)
	if err == nil && call.Stage == ndbschema.Calling {
		call, err = c.call(ctx, call)
	}
	if err == nil && call.Stage == ndbschema.Closing {
		return c.close(ctx, call)
	}
	return err
}

func (c *Caller) lookOut(ctx context.Context) (outlook, error) {
	muster, err := c.Muster(ctx)
	if err != nil {
		return reporting, err
	}
	if muster != c.muster || c.musteredAt.IsZero() {
		c.muster, c.musteredAt = muster, time.Now()
	}
	switch {
	case muster.Awaited > 0:
		return reporting, nil
	case time.Since(c.musteredAt) < c.Extension:
		return lull, nil
	}
	return quiet, nil
}

// call counts the blocks, and returns the roll call as that leaves it.
func (c *Caller) call(ctx context.Context, call ndbschema.RollCall) (ndbschema.RollCall, error) {
	before, err := c.lookOut(ctx)
	if err != nil || (before <= c.counted && time.Now().Before(c.restEnds)) {
		return call, err
	}
	began, countedAt := time.Now(), c.Nodes.Roster().Now
	found, err := c.count(ctx, call)
	if err != nil {
		return call, err
	}
	after, err := c.lookOut(ctx)
	if err != nil {
		return call, err
	}
	named, err := c.absentees(ctx)
	if err != nil {
		return call, err
	}
	settled := before == quiet && after == quiet && c.musteredAt.Before(began)
	done := found.Absent == 0 && (found.Short == 0 || settled)
	call, err = dal.Update(ctx, c.Runner, func(tx *dal.Tx) (ndbschema.RollCall, error) {
		call, err := ndbschema.RollCallIn(tx)
		if err != nil || call.Stage != ndbschema.Calling {
			return call, err
		}
		if call.Attendance, call.CountedAt = found.Attendance, countedAt.UnixMilli(); done {
			call.Stage, call.EndedAt = ndbschema.Closing, c.Nodes.Roster().Now.UnixMilli()
		}
		ndbschema.RollCalls.Put(tx, &call)
		replaceAbsentees(tx, named, found.absentees)
		return call, nil
	})
	if err != nil {
		return call, err
	}
	c.counted, c.restEnds = before, time.Now().Add(restFactor*time.Since(began))
	if settled && found.Absent > 0 && found.Absent != c.warnedOf {
		c.warnedOf = found.Absent
		c.Log.WithField("blocks", found.Absent).Error(`no datanode has reported some blocks, so nothing is deleted or repaired; see "herdfs migrate status"`)
	}
	return call, nil
}

// close has the blocks that are short examined. Repair passed over them during the roll call,
// and no report will bring up one that no datanode has.
func (c *Caller) close(ctx context.Context, call ndbschema.RollCall) error {
	c.Ended.Ring()
	err := c.eachPage(ctx, call, func(page []entry) error {
		var short []ndbschema.BlockKey
		for _, e := range page {
			if e.Short(e.file) {
				short = append(short, e.BlockKey)
			}
		}
		for some := range slices.Chunk(short, checksPerStep) {
			if err := c.Runner.Update(ctx, func(tx *dal.Tx) error { return requestChecks(tx, some) }); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	named, err := c.absentees(ctx)
	if err != nil {
		return err
	}
	call.Stage = ndbschema.Closed
	err = c.Runner.Update(ctx, func(tx *dal.Tx) error {
		ndbschema.RollCalls.Put(tx, &call)
		replaceAbsentees(tx, named, nil)
		return nil
	})
	if err == nil {
		c.Log.WithFields(logrus.Fields{"blocks": call.Blocks, "short": call.Short, "missing": call.Absent}).Info("the roll call has ended")
	}
	return err
}

// requestChecks passes over a block that has left its place. It has been deleted, or else
// concatenated, which queues a check.
func requestChecks(tx *dal.Tx, keys []ndbschema.BlockKey) error {
	rows, err := ndbschema.Blocks.GetAll(tx, keys)
	for _, b := range rows {
		if b != nil {
			blocks.RequestCheck(tx, b.ID)
		}
	}
	return err
}
