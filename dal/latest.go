package dal

// An AtomicStore can tell whether it gives more than a [Store] has to.
type AtomicStore interface {
	Store
	// ShowsWholeCommits reports whether all of a commit shows at one moment, even
	// to readers that take no locks. All of a store's runners must get the same answer.
	ShowsWholeCommits() bool
}

func showsWholeCommits(store Store) bool {
	atomic, ok := store.(AtomicStore)
	return ok && atomic.ShowsWholeCommits()
}

// GetLatest is [Table.Get] for a row that must not lag behind the others of its
// commit: once any of them has shown, to any reader, it returns the new row. In a
// [View] that may cost a statement, and a wait for the row's writer.
func (t *Table[K, R]) GetLatest(tx *Tx, key K) (*R, error) {
	if reads, unlocked := tx.source.(*checkedReads); unlocked && reads.runner.latest != nil {
		reads.wantLatest = true
		defer func() { reads.wantLatest = false }()
	}
	return t.Get(tx, key)
}

// newLatestFetcher reads each key under a shared lock, in a statement of its own.
// Such a statement holds nothing while it waits, so it is part of no deadlock.
func newLatestFetcher(r *Runner) *fetcher {
	if showsWholeCommits(r.store) {
		return nil
	}
	f := r.newFetcher(Shared)
	f.apart = true
	return f
}

func (c *checkedReads) getLatest(t *table, key Key) (Row, error) {
	job := &fetch{keys: []Key{key}}
	if err := c.fetchAside(c.runner.latest, job); err != nil {
		return Missing, err
	}
	c.given = append(c.given, givenRow{table: t, key: key, row: job.rows[0]})
	return job.rows[0], nil
}

// RequireShown is for an operation that carries what it has read to another key. If
// its batch has overwritten any of that, a reader could see the result and then the
// row from before both. It then returns an error, which the operation returns in turn,
// to be run again in a later batch. Guards do not count.
func (tx *Tx) RequireShown() error {
	if batch := tx.batchShownByRow(); batch != nil {
		for key, n := range tx.footprint.rows {
			if !n.table.isGuard && batch.overwrote(key) {
				return tx.fail(errNotLocked)
			}
		}
	}
	return nil
}

// batchShownByRow returns the operation's batch, if that will show a row at a time.
func (tx *Tx) batchShownByRow() *batchState {
	if batch, ok := tx.source.(*batchState); ok {
		if locks, ok := batch.base.(*lockedRows); ok && locks.runner.latest != nil {
			return batch
		}
	}
	return nil
}

// overwrote reports whether the batch has changed or removed a row of the store.
func (s *batchState) overwrote(key Key) bool {
	w, _ := s.writes.find(key)
	return w.Action == Replace || w.Action == Delete
}
