package dal

import (
	"context"
	"errors"
	"slices"
	"sync"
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
			tx := newLocalTx(snapshotReads{s}, s, true)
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
	return r.update(ctx, &job{op: op, readOnly: true, counted: true})
}

func (r *Runner) viewUnlocked(op func(*Tx) error) (hintUse, error) {
	reads := newCheckedReads(r)
	defer reads.release()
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
	// given is what the operation has got by key, in order.
	given []givenRow
	// unchecked is how many of those, from the first, still need a check.
	unchecked int
	// wantLatest is set during [Table.GetLatest].
	wantLatest bool
	use        hintUse
}

type givenRow struct {
	table    *table
	key      Key
	row      Row
	ancestor bool
	// checkedAfter is as in a [hint].
	checkedAfter *reading
}

var checkedReadsPool = sync.Pool{New: func() any { return new(checkedReads) }}

// newCheckedReads returns a source to be released by the caller.
func newCheckedReads(r *Runner) *checkedReads {
	c := checkedReadsPool.Get().(*checkedReads)
	c.runner = r
	return c
}

func (c *checkedReads) release() {
	clear(c.given)
	*c = checkedReads{given: c.given[:0]}
	checkedReadsPool.Put(c)
}

func (c *checkedReads) get(t *table, key Key) (Row, error) {
	if c.wantLatest {
		return c.getLatest(t, key)
	}
	if t.isAncestor != nil {
		if h, _ := c.runner.hints.get(key); h.ancestor {
			c.given = append(c.given, givenRow{t, key, h.row, true, h.checkedAfter})
			c.unchecked, c.use.hinted = len(c.given), true
			return h.row, nil
		}
	}
	rows, err := c.getAll(t, []Key{key})
	if err != nil {
		return Missing, err
	}
	c.use.walked = c.use.walked || c.given[len(c.given)-1].ancestor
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
		ancestor := t.tierOf(row) == ancestorTier
		c.given = append(c.given, givenRow{table: t, key: keys[i], row: row, ancestor: ancestor})
		if ancestor {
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

func (c *checkedReads) scan(ranges []Range) (_ [][]Entry, err error) {
	job := fetchRanges(ranges)
	if f := c.runner.unlockedFor(job); f == c.runner.scans {
		err = c.fetchAside(f, job)
	} else {
		err = c.fetch(f, job)
	}
	return job.entries, err
}

// fetch runs job, which leaves every earlier read in need of a check.
func (c *checkedReads) fetch(f *fetcher, job *fetch) error {
	if len(c.given) > maxRidingChecks {
		return c.fetchAside(f, job)
	}
	c.unchecked = len(c.given)
	return c.check(f, job)
}

// fetchAside leaves the checks to a later fetch. That suits a fetcher with small batches, in which
// few views would share them.
func (c *checkedReads) fetchAside(f *fetcher, job *fetch) error {
	c.unchecked = len(c.given)
	return f.do(job)
}

// finish makes the checks that no fetch has carried.
func (c *checkedReads) finish() error {
	if c.unchecked == 0 {
		return nil
	}
	return c.check(c.runner.unlocked, new(fetch))
}

// check runs job with the outstanding checks. It leaves to the stamps the ancestors for which
// they are expected to vouch, and makes a second trip for any that they do not.
func (c *checkedReads) check(f *fetcher, job *fetch) error {
	due := c.given[:c.unchecked]
	c.unchecked = 0
	expected := c.runner.stamps.expected()
	doubted, trusted := make([]*givenRow, 0, maxRidingChecks), make([]*givenRow, 0, maxRidingChecks)
	for i := range due {
		if g := &due[i]; expected.vouches(g.key, g.checkedAfter) {
			trusted = append(trusted, g)
		} else {
			doubted = append(doubted, g)
		}
		job.wantsStamps = job.wantsStamps || due[i].ancestor && c.runner.stamps != nil
	}
	if err := c.compare(f, job, doubted, expected); err != nil {
		return err
	}
	doubted = slices.DeleteFunc(trusted, func(g *givenRow) bool { return job.stamps.vouches(g.key, g.checkedAfter) })
	if len(doubted) == 0 {
		return nil
	}
	return c.compare(c.runner.unlocked, new(fetch), doubted, job.stamps)
}

// compare runs job, and with it reads some rows again. It corrects the hints that differ, and
// records that the others were right after a reading of the stamps, if there is one.
func (c *checkedReads) compare(f *fetcher, job *fetch, rows []*givenRow, after *reading) (err error) {
	job.checks = make([]Key, len(rows))
	for i, g := range rows {
		job.checks[i], job.weight = g.key, job.weight+g.table.weigh(g.row)
	}
	if err := f.do(job); err != nil {
		return err
	}
	for i, g := range rows {
		switch row := job.checked[i]; {
		case row != g.row:
			err = errChanged
			if g.table.isAncestor != nil {
				c.runner.hints.set(g.table, g.key, row)
				c.use.walked = c.use.walked || g.ancestor
			}
		case g.ancestor && after != nil:
			g.checkedAfter = after
			c.runner.hints.confirm(g.key, row, after)
		}
	}
	return err
}
