package dal

import (
	"slices"
	"sync"
	"time"

	"herdfs/internal/panics"
)

// snapshotReads is the source of an operation on a [LocalStore].
type snapshotReads struct{ Snapshot }

func (s snapshotReads) get(_ *table, key Key) (Row, error) { return s.Get(key) }

func (s snapshotReads) getAll(t *table, keys []Key) ([]Row, error) {
	if t.layout.Class != Metadata && len(t.layout.Key) > 1 && len(keys) >= longRun {
		if rows, err := s.getRun(keys); rows != nil || err != nil {
			return rows, err
		}
	}
	return getEach(s, t, keys)
}

// longRun is how many bulk rows are found faster by one scan than by their keys.
const longRun = 3

// getRun returns nil unless keys are those of the first rows of one partition, in order.
func (s snapshotReads) getRun(keys []Key) ([]Row, error) {
	entries, err := s.Scan(Range{Prefix: keys[0][:PartitionPrefixLen], Limit: len(keys)})
	if !slices.EqualFunc(entries, keys, func(e Entry, key Key) bool { return e.Key == key }) {
		return nil, err
	}
	rows := make([]Row, len(entries))
	for i, entry := range entries {
		rows[i] = entry.Row
	}
	return rows, nil
}

func (s snapshotReads) scan(ranges []Range) (found [][]Entry, err error) {
	found = make([][]Entry, len(ranges))
	for i, r := range ranges {
		if found[i], err = s.Scan(r); err != nil {
			return nil, err
		}
	}
	return found, nil
}

// getEach is getAll for a source that has its rows at hand.
func getEach(s source, t *table, keys []Key) (rows []Row, err error) {
	rows = make([]Row, len(keys))
	for i, key := range keys {
		if rows[i], err = s.get(t, key); err != nil {
			return nil, err
		}
	}
	return rows, nil
}

// runLocalBatch runs a batch on a [LocalStore], whose writer lock stands for
// every row's.
func (r *Runner) runLocalBatch(b *batch[*job]) {
	for jobs := b.jobs; len(jobs) > 0; {
		jobs = jobs[r.commitLocally(jobs):]
	}
}

// commitLocally runs as many of jobs as one commit can bear, and returns their number.
// Their weight is not known beforehand.
func (r *Runner) commitLocally(jobs []*job) int {
	began := time.Now()
	work := localWorks.Get().(*localWork)
	defer work.release()
	change := func(s Snapshot) ([]Write, error) {
		err := r.hooks.contain(func() error {
			jobs = work.execute(s, jobs)
			return nil
		})
		return work.writes, err
	}
	err := r.hooks.containCommit(func() error { return r.local.Update(change) })
	panics.Log(r.hooks.log, "the store", err)
	r.hooks.note(Batch{Writes: true, Size: len(jobs), Took: time.Since(began), Err: err})
	settle(jobs, err)
	return len(jobs)
}

// A localWork is the memory of a batch, which the next finds still in the processor's cache.
type localWork struct {
	state   batchState
	changed changedRows
	writes  []Write
}

var localWorks = sync.Pool{New: func() any { return new(localWork) }}

// release keeps the memory only of a batch that was of ordinary size.
func (w *localWork) release() {
	if len(w.state.writes.writes) <= maxBatchLocks {
		w.state.base, w.changed = nil, changedRows{}
		w.state.writes.reset()
		clear(w.writes)
		w.writes = w.writes[:0]
		localWorks.Put(w)
	}
}

// execute returns the jobs that it has run, and keeps what they have written.
func (w *localWork) execute(s Snapshot, jobs []*job) []*job {
	state := &w.state
	state.base = snapshotReads{s}
	weight := 0
	for i, j := range jobs {
		tx := newLocalTx(state, s, j.readOnly)
		tx.batch = w
		j.err = state.accept(tx, tx.run(j.run))
		w.changed.note(&tx.writes)
		weight += tx.writes.weight()
		tx.release()
		if weight >= maxLocalWeight {
			jobs = jobs[:i+1]
			break
		}
	}
	w.writes = state.writes.appendTo(w.writes[:0])
	return jobs
}
