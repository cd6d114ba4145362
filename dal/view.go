package dal

import (
	"context"
	"errors"
	"slices"
)

const (
	// unlockedAttempts is how often a view starts over before it takes locks.
	unlockedAttempts = 3
	// maxRidingChecks is the most rows checked along with every fetch. A view
	// that has seen more checks them once, at its end.
	maxRidingChecks = 32
)

// View runs an operation that only reads. It sees every [Update] that returned
// before it began, and the rows that it gets by key were all current at one
// moment. See [Table.Scan] for scans.
//
// An operation that finds rows at odds with each other may have caught a commit
// half shown. It returns an error that wraps [ErrCorrupt], and is run again
// under locks; only then is the error believed.
func View[T any](ctx context.Context, r *Runner, op func(*Tx) (T, error)) (T, error) {
	return withResult(op, func(op func(*Tx) error) error { return r.view(ctx, op) })
}

func (r *Runner) view(ctx context.Context, op func(*Tx) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if r.local != nil {
		return r.local.View(func(s Snapshot) error {
			tx := newLocalTx(snapshotReads{s}, true)
			defer tx.release()
			return r.hooks.own(tx.run(op))
		})
	}
	for attempt := range unlockedAttempts {
		use, err := r.viewUnlocked(op)
		if attempt == 0 {
			r.counts.add(use)
		}
		if errors.Is(err, errNeedLocks) || errors.Is(err, ErrCorrupt) || errors.Is(err, ErrConflict) {
			break
		}
		if !errors.Is(err, errChanged) {
			return r.hooks.own(err)
		}
	}
	return r.update(ctx, op, true)
}

func (r *Runner) viewUnlocked(op func(*Tx) error) (hintUse, error) {
	reads := &checkedReads{runner: r}
	tx := newTx(reads, nil, true)
	defer tx.release()
	err := tx.run(op)
	if tx.err == nil {
		// A refusal that rests on a stale hint is as wrong as an answer would be.
		if stale := reads.finish(); stale != nil {
			err = stale
		}
	}
	return reads.use, err
}

// checkedReads is the source of a view that takes no locks. Reading a row again
// after a later one, and finding it the same, shows that the two were current
// together.
type checkedReads struct {
	runner *Runner
	// What the operation has been given by key, in order.
	keys   []Key
	rows   []Row
	tables []*table
	// unchecked is how many of those, from the first, still need a check.
	unchecked int
	// wantLatest is set during [Table.GetLatest].
	wantLatest bool
	use        hintUse
}

func (c *checkedReads) get(t *table, key Key) (Row, error) {
	if c.wantLatest {
		return c.getLatest(t, key)
	}
	if t.isAncestor != nil {
		if h, _ := c.runner.hints.get(key); h.ancestor {
			c.remember(t, key, h.row)
			c.unchecked, c.use.hinted = len(c.keys), true
			return h.row, nil
		}
	}
	rows, err := c.getAll(t, []Key{key})
	if err != nil {
		return Missing, err
	}
	c.use.walked = c.use.walked || t.tierOf(rows[0]) == ancestorTier
	return rows[0], nil
}

func (c *checkedReads) getAll(t *table, keys []Key) ([]Row, error) {
	job := fetchKeys(t, keys)
	if err := c.fetch(c.runner.unlockedFor(job), job); err != nil {
		return nil, err
	}
	if err := c.confirmMissing(keys, job.rows); err != nil {
		return nil, err
	}
	for i, row := range job.rows {
		c.remember(t, keys[i], row)
		if t.tierOf(row) == ancestorTier {
			c.runner.hints.set(t, keys[i], row)
		}
	}
	return job.rows, nil
}

// confirmMissing reads again, with a shared lock, the keys that had no row. A
// row that is being moved may show at neither key, and the lock waits for it.
func (c *checkedReads) confirmMissing(keys []Key, rows []Row) error {
	if !slices.Contains(rows, Missing) {
		return nil
	}
	job := new(fetch)
	for i, row := range rows {
		if row == Missing {
			job.keys = append(job.keys, keys[i])
		}
	}
	if err := c.fetch(c.runner.shared, job); err != nil {
		return err
	}
	for i, row := range rows {
		if row == Missing {
			rows[i], job.rows = job.rows[0], job.rows[1:]
		}
	}
	return nil
}

func (c *checkedReads) scan(ranges []Range) ([][]Entry, error) {
	job := fetchRanges(ranges)
	err := c.fetch(c.runner.unlockedFor(job), job)
	return job.entries, err
}

func (c *checkedReads) remember(t *table, key Key, row Row) {
	c.keys, c.rows, c.tables = append(c.keys, key), append(c.rows, row), append(c.tables, t)
}

// fetch runs job, which leaves every earlier read in need of a check.
func (c *checkedReads) fetch(f *fetcher, job *fetch) error {
	c.unchecked = len(c.keys)
	if c.unchecked > maxRidingChecks {
		return f.do(job)
	}
	return c.check(f, job)
}

// finish makes the checks that no fetch has carried.
func (c *checkedReads) finish() error {
	if c.unchecked == 0 {
		return nil
	}
	return c.check(c.runner.unlocked, new(fetch))
}

// check runs job with the outstanding checks, and corrects the hints that fail.
func (c *checkedReads) check(f *fetcher, job *fetch) (err error) {
	job.checks, c.unchecked = c.keys[:c.unchecked], 0
	for i := range job.checks {
		job.weight += c.tables[i].weigh(c.rows[i])
	}
	if err := f.do(job); err != nil {
		return err
	}
	for i, row := range job.checked {
		if row != c.rows[i] {
			err = errChanged
			if c.tables[i].isAncestor != nil {
				c.runner.hints.set(c.tables[i], c.keys[i], row)
				c.use.walked = c.use.walked || c.tables[i].tierOf(c.rows[i]) == ancestorTier
			}
		}
	}
	return err
}
