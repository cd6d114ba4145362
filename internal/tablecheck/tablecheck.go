// Package tablecheck checks the tables of a namespace against each other. It writes nothing,
// holds a page of rows at a time, and may run beside any number of namenodes.
//
// Each table is swept, and each of its rows is held against those that it implies. That takes
// no locks, so it may catch a change half way. What it finds is therefore only a suspicion,
// until two more looks, under locks, have found just the same.
package tablecheck

import (
	"context"
	"fmt"
	"slices"

	"herdfs/dal"
	"herdfs/ndbschema"
)

// A Report is the outcome of some part of a check.
type Report struct {
	// Rows counts those that were swept.
	Rows int64
	// Faults describe damage. Unsettled name the rows that could not be judged, and say why.
	Faults, Unsettled []string
}

func (r *Report) add(other Report) {
	r.Rows += other.Rows
	r.Faults, r.Unsettled = append(r.Faults, other.Faults...), append(r.Unsettled, other.Unsettled...)
}

// A Cursor is how far a check has come. The zero value is its start.
type Cursor struct {
	// Table is being swept, and After is the last of its keys that has been, if any.
	Table string
	After []byte
}

// Step checks a page of rows. It returns where to go on, or nil at the end.
func Step(ctx context.Context, runner *dal.Runner, from Cursor) (report Report, next *Cursor, err error) {
	at := slices.IndexFunc(sweeps, func(s sweep) bool { return s.table == from.Table || from.Table == "" })
	if at < 0 {
		return report, nil, fmt.Errorf("there is no check of the table %q", from.Table)
	}
	report, after, err := sweeps[at].step(ctx, runner, from.After)
	if err != nil {
		return Report{}, nil, fmt.Errorf("check %s: %w", sweeps[at].table, err)
	}
	if after == nil {
		if at++; at == len(sweeps) {
			return report, nil, nil
		}
	}
	return report, &Cursor{sweeps[at].table, after}, nil
}

// Check is for tests, whose namespace is at rest: wait until [Reclaimed]. It takes every step,
// and also counts as a fault any work that has been left unfinished.
func Check(ctx context.Context, runner *dal.Runner) (faults []string, err error) {
	for next := new(Cursor); next != nil; {
		var report Report
		if report, next, err = Step(ctx, runner, *next); err != nil {
			return nil, err
		}
		faults = slices.Concat(faults, report.Faults, report.Unsettled)
	}
	for f, err := range ndbschema.Freezes.All(ctx, runner) {
		if err != nil {
			return nil, err
		}
		faults = append(faults, fmt.Sprintf("frozen_subtrees: namenode %d still holds inode %d, which is frozen", f.Namenode, f.Inode))
	}
	for r, err := range ndbschema.Reclaims.All(ctx, runner) {
		if err != nil {
			return nil, err
		}
		faults = append(faults, fmt.Sprintf("reclaims: inode %d is still queued", r.ID))
	}
	return faults, nil
}
