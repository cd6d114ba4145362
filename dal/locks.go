package dal

import (
	"errors"
	"slices"
)

// lockedRows is what a transaction has locked.
type lockedRows struct {
	runner *Runner
	txn    Transaction
	rows   map[Key]lockedRow
	ranges map[Range][]Entry
	// wantsShutter has the next round trip begin by locking that row, and reading it into shutter.
	wantsShutter bool
	shutter      Row
}

type lockedRow struct {
	row  Row
	lock Lock
}

func newLockedRows(r *Runner, txn Transaction) *lockedRows {
	return &lockedRows{runner: r, txn: txn, rows: map[Key]lockedRow{}, ranges: map[Range][]Entry{}}
}

// acquire takes the locks of f in one round trip.
func (l *lockedRows) acquire(f *footprint, inOrder bool) error {
	steps := lockSteps(f, inOrder, l.runner.hints)
	if l.wantsShutter {
		steps = slices.Insert(steps, 0, Step{Lock: Shared, Keys: []Key{shutterKey}})
	}
	if len(steps) == 0 {
		return nil
	}
	results, err := l.txn.Read(l.runner.ctx, steps...)
	if errors.Is(err, ErrConflict) {
		l.runner.hints.noteConflict()
	}
	if err != nil {
		return err
	}
	if l.wantsShutter {
		l.wantsShutter, l.shutter, steps, results = false, results[0].Rows[0], steps[1:], results[1:]
	}
	for i, step := range steps {
		if len(step.Keys) == 0 {
			l.ranges[step.Range] = results[i].Entries
		}
		for k, key := range step.Keys {
			l.record(f.rows[key].table, key, lockedRow{results[i].Rows[k], step.Lock})
		}
	}
	return nil
}

func (l *lockedRows) record(t *table, key Key, locked lockedRow) {
	l.runner.hints.setLocked(t, key, locked.row)
	if locked.row == Missing && t.guard != nil {
		if _, guarded := l.rows[t.guardKey(key)]; !guarded {
			return // Nothing keeps the row from appearing.
		}
	}
	l.rows[key] = locked
}

// lacking returns the part of f that is not held, or nil. Rows that the batch
// has written are its own.
func (l *lockedRows) lacking(f *footprint, written *writeSet) *footprint {
	var lacking footprint
	for key, n := range f.rows {
		if l.rows[key].lock >= n.lock {
			continue
		}
		if _, own := written.position(key); !own {
			if lacking.rows == nil {
				lacking.rows = map[Key]need{}
			}
			lacking.rows[key] = n
		}
	}
	for _, r := range f.ranges {
		if _, held := l.ranges[r]; !held {
			lacking.addRange(r)
		}
	}
	if lacking.rows == nil && lacking.ranges == nil {
		return nil
	}
	return &lacking
}

func (l *lockedRows) get(_ *table, key Key) (Row, error) {
	locked, held := l.rows[key]
	if !held {
		return Missing, errNotLocked
	}
	return locked.row, nil
}

func (l *lockedRows) getAll(t *table, keys []Key) ([]Row, error) { return getEach(l, t, keys) }

func (l *lockedRows) scan(ranges []Range) ([][]Entry, error) {
	found := make([][]Entry, len(ranges))
	for i, r := range ranges {
		var held bool
		if found[i], held = l.ranges[r]; !held {
			return nil, errNotLocked
		}
	}
	return found, nil
}
