package dal

import (
	"errors"
	"fmt"
	"sync"

	"herdfs/internal/panics"
)

// A Tx is one run of an operation. It is read and written through [Table]s,
// and is valid until the operation returns.
type Tx struct {
	source source
	// footprint gathers the locks that this run calls for, unless it is nil.
	footprint *footprint
	readOnly  bool
	// local means that the source is a [LocalStore].
	local bool
	// recaller is set if that keeps [Memo]s, and batch if the operation is one of several on it.
	recaller Recaller
	batch    *localWork
	trail    trail
	writes   writeSet
	// err is the first failure of the Tx itself. It overrides what the operation
	// returns, so an operation cannot hide it.
	err     error
	columns Columns
	// spares, by table ID, are for [Table.spare].
	spares [256]any
}

// A source gives a [Tx] the rows that it has not written itself.
type source interface {
	get(t *table, key Key) (Row, error)
	getAll(t *table, keys []Key) ([]Row, error)
	scan(ranges []Range) ([][]Entry, error)
}

// Signals from a source to the runner, which never returns them.
var (
	errChanged   = errors.New("a row changed during the read")
	errNeedLocks = errors.New("the read asks for locks")
	errNotLocked = errors.New("the operation strayed from the locked rows")
)

// RequireLocks makes sure that the operation's scans see whole commits. In a
// [View] that holds no locks it returns an error, which the operation returns in
// turn, to be run again under them.
func (tx *Tx) RequireLocks() error {
	if _, unlocked := tx.source.(*checkedReads); unlocked {
		return tx.fail(errNeedLocks)
	}
	return nil
}

// HoldsLocks reports whether this run is one whose reads are kept from changing.
func (tx *Tx) HoldsLocks() bool {
	_, inBatch := tx.source.(*batchState)
	return inBatch
}

// ReadOnly reports whether the operation is a [View].
func (tx *Tx) ReadOnly() bool { return tx.readOnly }

// Discard drops what the operation has written so far. What it has read stays
// locked.
func (tx *Tx) Discard() { tx.writes.reset() }

var txPool = sync.Pool{New: func() any { return new(Tx) }}

// newTx returns a Tx to be released by the caller.
func newTx(src source, fp *footprint, readOnly bool) *Tx {
	tx := txPool.Get().(*Tx)
	tx.source, tx.footprint, tx.readOnly = src, fp, readOnly
	return tx
}

// newLocalTx is [newTx] for a source that rests on s.
func newLocalTx(src source, s Snapshot, readOnly bool) *Tx {
	tx := newTx(src, nil, readOnly)
	tx.local = true
	tx.recaller, _ = s.(Recaller)
	return tx
}

func (tx *Tx) release() {
	tx.writes.reset()
	tx.source, tx.footprint, tx.err, tx.local = nil, nil, nil, false
	tx.recaller, tx.batch, tx.trail.open = nil, nil, false
	txPool.Put(tx)
}

// run calls op. A panic fails op alone, and not the batch that it is part of.
func (tx *Tx) run(op func(*Tx) error) error {
	err := panics.Catch(func() error { return op(tx) })
	if tx.err != nil {
		return tx.err
	}
	return err
}

// withResult passes op to run, and returns the result of its last run.
func withResult[T any](op func(*Tx) (T, error), run func(func(*Tx) error) error) (T, error) {
	var result, none T
	err := run(func(tx *Tx) (err error) {
		result, err = op(tx)
		return err
	})
	if err != nil {
		return none, err
	}
	return result, nil
}

// fail records err, if it is the first, and returns it.
func (tx *Tx) fail(err error) error {
	if tx.err == nil {
		tx.err = err
	}
	return err
}

// keyToGet copies a key only if [Tx.get] would keep it.
func (tx *Tx) keyToGet(encoded []byte) Key {
	if tx.local {
		return borrow[Key](encoded)
	}
	return Key(encoded)
}

func (tx *Tx) get(t *table, key Key) (Row, error) {
	if w, ok := tx.writes.find(key); ok {
		return w.Row, nil
	}
	row, err := tx.source.get(t, key)
	tx.footprint.read(t, key, row)
	if tx.trail.open {
		tx.trail.add(key, row)
	}
	return row, tx.fail(err)
}

func (tx *Tx) getAll(t *table, keys []Key) ([]Row, error) {
	if len(keys) == 0 {
		return nil, nil
	}
	tx.trail.lost = true
	rows, err := tx.source.getAll(t, keys)
	if err != nil {
		for _, key := range keys {
			tx.footprint.read(t, key, Missing)
		}
		return nil, tx.fail(err)
	}
	for i, key := range keys {
		if w, ok := tx.writes.find(key); ok {
			rows[i] = w.Row
		} else {
			tx.footprint.read(t, key, rows[i])
		}
	}
	return rows, nil
}

func (tx *Tx) scan(t *table, ranges []Range) ([][]Entry, error) {
	if len(ranges) == 0 {
		return nil, nil
	}
	for _, r := range ranges {
		if len(tx.writes.within(r)) > 0 {
			return nil, tx.fail(fmt.Errorf("scan of %s after a write to it", t.layout.Name))
		}
		tx.footprint.scanned(t, r)
	}
	tx.trail.lost = true
	found, err := tx.source.scan(ranges)
	return found, tx.fail(err)
}

func (tx *Tx) write(t *table, w Write) {
	if tx.readOnly {
		_ = tx.fail(fmt.Errorf("write to %s in a view", t.layout.Name))
		return
	}
	tx.trail.lost = true
	tx.footprint.wrote(t, w, &tx.writes)
	_ = tx.fail(tx.writes.add(t, w))
}
