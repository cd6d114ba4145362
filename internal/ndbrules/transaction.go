package ndbrules

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"time"

	"herdfs/dal"
)

// maxDelay is the longest that a late commit is on its way.
const maxDelay = 2 * time.Millisecond

var (
	errEnded  = errors.New("the transaction has ended")
	errHidden = fmt.Errorf("%w: the store hid it on purpose", dal.ErrCommitUnknown)
)

type transaction struct {
	store *Store
	// rows are those of the store when the transaction began.
	rows  *rowSet
	rand  *rand.Rand
	locks owner
	ended bool
	// idle is set between calls, if the store has an idle timeout.
	idle *idleTimer
}

// Read implements [dal.Transaction].
func (t *transaction) Read(ctx context.Context, steps ...dal.Step) ([]dal.Result, error) {
	results := make([]dal.Result, len(steps))
	err := t.check(ctx)
	for i := 0; err == nil && i < len(steps); i++ {
		results[i], err = t.readStep(ctx, steps[i])
	}
	if err = cmp.Or(err, t.rows.check()); err != nil {
		t.Rollback()
		return nil, err
	}
	t.rest()
	return results, nil
}

func (t *transaction) readStep(ctx context.Context, step dal.Step) (result dal.Result, err error) {
	if err := checkStep(step); err != nil {
		return result, err
	}
	if len(step.Keys) == 0 {
		result.Entries, err = t.scan(ctx, step.Range, step.Lock)
		return result, err
	}
	result.Rows = make([]dal.Row, len(step.Keys))
	order := t.rand.Perm(len(step.Keys))
	if step.InOrder {
		slices.Sort(order)
	}
	for _, i := range order {
		if result.Rows[i], err = t.readRow(ctx, step.Keys[i], step.Lock); err != nil {
			break
		}
	}
	return result, err
}

func (t *transaction) scan(ctx context.Context, r dal.Range, mode dal.Lock) ([]dal.Entry, error) {
	var entries []dal.Entry
	from := r.Prefix
	if r.After != "" {
		from = r.After + "\x00"
	}
	for len(entries) < r.Limit {
		key, ok := t.rows.next(r.Prefix, from)
		if !ok {
			break
		}
		row, err := t.readRow(ctx, key, mode)
		if err != nil {
			return nil, err
		}
		if row != dal.Missing {
			entries = append(entries, dal.Entry{Key: key, Row: row})
		}
		from = key + "\x00"
	}
	return entries, nil
}

// readRow waits for a row's lock, but keeps it only if there is a row.
func (t *transaction) readRow(ctx context.Context, key dal.Key, mode dal.Lock) (dal.Row, error) {
	t.dawdle()
	rows := t.rows
	if mode == dal.Unlocked {
		return rows.get(key), nil
	}
	if err := rows.lock(ctx, t.locks, key, mode); err != nil {
		return dal.Missing, err
	}
	row := rows.get(key)
	if row == dal.Missing {
		rows.unlock(t.locks, key)
	}
	return row, nil
}

// Commit implements [dal.Transaction].
func (t *transaction) Commit(ctx context.Context, writes []dal.Write) error {
	defer t.Rollback()
	if err := t.check(ctx); err != nil {
		return err
	}
	if err := checkWrites(writes, t.store.opts.Layouts); err != nil {
		return err
	}
	writes = slices.Clone(writes)
	if len(writes) == 0 || t.rand.Float64() >= t.store.opts.UnknownRate {
		return t.commit(ctx, writes)
	}
	switch t.rand.IntN(3) {
	case 0: // The request was lost.
	case 1: // The answer was lost, whatever it was.
		_ = t.commit(ctx, writes)
	case 2: // The request is still on its way, and the transaction's locks stand.
		late := *t
		t.locks = nil
		t.store.late.Go(func() {
			defer late.Rollback()
			time.Sleep(time.Duration(late.rand.Int64N(int64(maxDelay))))
			_ = late.commit(context.WithoutCancel(ctx), writes)
		})
	}
	return errHidden
}

// commit has NDB's two phases: no row shows until all of them are locked.
func (t *transaction) commit(ctx context.Context, writes []dal.Write) error {
	writes, err := t.prepare(ctx, writes)
	if err != nil {
		return err
	}
	if err := t.store.record(t.rows, writes); err != nil {
		return err
	}
	opts := &t.store.opts
	if opts.Order == nil && opts.AfterRow == nil {
		t.store.showing.RLock()
		defer t.store.showing.RUnlock()
	}
	// Locks on rows that were only read may be the first to go.
	if t.rand.IntN(2) == 0 {
		t.unlockAllBut(writes)
	}
	t.shuffle(writes)
	if opts.Order != nil {
		opts.Order(writes)
	}
	for _, w := range writes {
		t.rows.set(w.Key, w.Row)
		t.rows.unlock(t.locks, w.Key)
		if opts.AfterRow != nil {
			opts.AfterRow(w.Key)
		}
		runtime.Gosched()
	}
	return nil
}

// prepare locks the rows of writes, and returns the writes that change one.
func (t *transaction) prepare(ctx context.Context, writes []dal.Write) ([]dal.Write, error) {
	t.shuffle(writes)
	rows := t.rows
	changes := writes[:0]
	for _, w := range writes {
		t.dawdle()
		if err := rows.lock(ctx, t.locks, w.Key, dal.Exclusive); err != nil {
			return nil, err
		}
		switch exists := rows.get(w.Key) != dal.Missing; {
		case w.Action == dal.Insert && exists:
			return nil, fmt.Errorf("%w: %q", dal.ErrDuplicate, w.Key)
		case w.Action == dal.Delete && !exists:
			rows.unlock(t.locks, w.Key)
		default:
			changes = append(changes, w)
		}
	}
	return changes, rows.allocate(changes)
}

// Rollback implements [dal.Transaction].
func (t *transaction) Rollback() {
	_ = t.wake() // If it has timed out, there is just less to do.
	t.unlockAllBut(nil)
	t.ended = true
}

func (t *transaction) unlockAllBut(writes []dal.Write) {
	keep := make(map[dal.Key]bool, len(writes))
	for _, w := range writes {
		keep[w.Key] = true
	}
	for key := range t.locks {
		if !keep[key] {
			t.rows.unlock(t.locks, key)
		}
	}
}

func (t *transaction) check(ctx context.Context) error {
	if t.ended {
		return errEnded
	}
	if err := t.wake(); err != nil {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return cmp.Or(t.rows.check(), t.store.check())
}

func (t *transaction) shuffle(writes []dal.Write) {
	t.rand.Shuffle(len(writes), func(i, j int) { writes[i], writes[j] = writes[j], writes[i] })
}

// dawdle sometimes lets other goroutines in between two rows.
func (t *transaction) dawdle() {
	if t.rand.IntN(4) == 0 {
		runtime.Gosched()
	}
}
