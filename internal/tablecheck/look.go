package tablecheck

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"herdfs/dal"
)

const (
	// maxLooks bounds the looks at one row.
	maxLooks = 6
	// maxFaults bounds what one look keeps.
	maxFaults = 20
)

// The reasons why a row is left unsettled.
var (
	errChanging = errors.New("it kept changing")
	errTooLong  = fmt.Errorf("it takes more than %v to count", stepLimit)
)

// settle applies a rule until it finds nothing, or finds the same under locks twice in a row.
//
// Once is not enough. A missing row cannot be locked, so it may come between being missed and
// the locking of another, and a sum of many rows takes many transactions.
func settle(ctx context.Context, runner *dal.Runner, rule func(*look), subject func() string) (Report, error) {
	var locked bool
	var last findings
	unsettled := func(why error) (Report, error) {
		return Report{Unsettled: []string{fmt.Sprintf("%s was not checked: %v", subject(), why)}}, nil
	}
	for range maxLooks {
		l := &look{ctx: ctx, runner: runner, locked: locked}
		rule(l)
		if errors.Is(l.err, dal.ErrCorrupt) {
			l.failf("%s: %v", subject(), l.err)
			l.err = nil
		}
		switch {
		case errors.Is(l.err, errChanging):
			last = findings{}
		case l.err != nil && errors.Is(context.Cause(ctx), errTooLong):
			return unsettled(errTooLong)
		case l.err != nil || len(l.faults) == 0:
			return Report{}, l.err
		case !locked:
			locked = true
		case l.witness == last.witness && slices.Equal(l.faults, last.faults):
			return Report{Faults: l.faults}, nil
		default:
			last = l.findings
		}
	}
	return unsettled(errChanging)
}

// findings are what a rule has found.
type findings struct {
	faults []string
	// witness tells apart two states of the rows in which the faults would read the same.
	witness int64
}

func (f *findings) failf(format string, args ...any) {
	if len(f.faults) < maxFaults {
		f.faults = append(f.faults, fmt.Sprintf(format, args...))
	}
}

// note adds a number to the witness, by the step of FNV-1a.
func (f *findings) note(n int64) { f.witness = (f.witness ^ n) * 0x100000001b3 }

// expect reports where a table differs from what others imply.
func expect[V comparable](f *findings, table string, id int64, stored, want V) {
	if stored != want {
		f.failf("%s: %d has %+v, want %+v", table, id, stored, want)
	}
}

// A look is one application of a rule. After an error it reads nothing more, and its findings
// are void.
type look struct {
	findings
	ctx    context.Context
	runner *dal.Runner
	locked bool
	err    error
}

// A reading is one run of a transaction of a look. After an error it finds no rows.
type reading struct {
	findings
	tx  *dal.Tx
	err error
}

// read runs op in a transaction, perhaps several times, and keeps the findings of the last.
func (l *look) read(op func(*reading)) {
	if l.err != nil {
		return
	}
	found, err := dal.View(l.ctx, l.runner, func(tx *dal.Tx) (findings, error) {
		r := &reading{findings: findings{slices.Clone(l.faults), l.witness}, tx: tx}
		if l.locked {
			r.err = tx.RequireLocks()
		}
		op(r)
		return r.findings, r.err
	})
	if l.err = err; err == nil {
		l.findings = found
	}
}

func get[K, R any](r *reading, table *dal.Table[K, R], key K) (row *R) {
	if r.err == nil {
		row, r.err = table.Get(r.tx, key)
	}
	return row
}

func scan[K, R any](r *reading, table *dal.Table[K, R], page dal.Page[K]) (rows []R) {
	if r.err == nil {
		rows, r.err = table.Scan(r.tx, page)
	}
	return rows
}

func browse[K, R any](r *reading, table *dal.Table[K, R], after *K) (rows []R) {
	if r.err == nil {
		rows, r.err = table.Browse(r.tx, after, pageSize)
	}
	return rows
}

// need returns a row that another implies, or reports that there is none.
func need[R any](r *reading, table *dal.Table[int64, R], id int64) *R {
	row := get(r, table, id)
	if row == nil {
		r.failf("%s: %d has nothing, want a row", table.Layout().Name, id)
	}
	return row
}

// recount shows add the rows that a total sums up, a page to a transaction, and returns that total.
// Each transaction reads it with its page. If it changes on the way, the look ends in [errChanging].
func recount[T comparable, K, R any](l *look, table *dal.Table[K, R], page func(r *reading, after *K) (T, []R), add func(*R)) (total T) {
	for after := (*K)(nil); ; {
		var latest T
		var rows []R
		l.read(func(r *reading) { latest, rows = page(r, after) })
		if l.err == nil && after != nil && latest != total {
			l.err = errChanging
		}
		for i := 0; i < len(rows) && l.err == nil; i++ {
			add(&rows[i])
		}
		if total = latest; l.err != nil || len(rows) < pageSize {
			return total
		}
		after = new(table.KeyOf(&rows[pageSize-1]))
	}
}

// valueOf returns a row that can be compared, and the zero value for none.
func valueOf[R any](row *R) (value R) {
	if row != nil {
		value = *row
	}
	return value
}
