package dal

// snapshotReads is the source of an operation on a [LocalStore].
type snapshotReads struct{ Snapshot }

func (s snapshotReads) get(_ *table, key Key) (Row, error) { return s.Get(key) }

func (s snapshotReads) getAll(t *table, keys []Key) ([]Row, error) { return getEach(s, t, keys) }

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
	err := r.local.Update(func(s Snapshot) ([]Write, error) {
		state := &batchState{base: snapshotReads{s}}
		weight := 0
		for i, j := range jobs {
			tx := newTx(state, nil, j.readOnly)
			j.err = state.accept(tx, tx.run(j.op))
			weight += tx.writes.weight()
			tx.release()
			if weight >= maxLocalWeight {
				jobs = jobs[:i+1]
				break
			}
		}
		return state.writes.list(), nil
	})
	settle(jobs, err)
	return len(jobs)
}
