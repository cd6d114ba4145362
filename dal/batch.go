package dal

import (
	"errors"
	"slices"
	"time"
)

// batchState is the source of the operations in a batch: the rows of base, as
// changed by the operations that have run so far.
type batchState struct {
	base   source
	writes writeSet
}

func (s *batchState) get(t *table, key Key) (Row, error) {
	if w, ok := s.writes.find(key); ok {
		return w.Row, nil
	}
	return s.base.get(t, key)
}

func (s *batchState) getAll(t *table, keys []Key) ([]Row, error) { return getEach(s, t, keys) }

func (s *batchState) scan(ranges []Range) ([][]Entry, error) {
	found, err := s.base.scan(ranges)
	if err != nil {
		return nil, err
	}
	for i, r := range ranges {
		var known bool
		if found[i], known = s.writes.overlay(r, found[i]); !known {
			return nil, errNotLocked
		}
	}
	return found, nil
}

// accept keeps the writes of an operation that returned err, if that is nil, and
// returns the operation's outcome.
func (s *batchState) accept(tx *Tx, err error) error {
	if err != nil {
		return err
	}
	return s.writes.addAll(&tx.writes)
}

// runBatch locks, executes and commits a batch on a store that has row locks.
func (r *Runner) runBatch(b *batch[*job]) {
	began := time.Now()
	err := r.hooks.contain(func() error { return r.transact(b) })
	r.hooks.note(Batch{Writes: true, Size: len(b.jobs), Took: time.Since(began), Err: err})
	if errors.Is(err, ErrBulkFull) {
		r.bulkShortage.onDisk.set(err) // for the jobs to see when they run again
	}
	settle(b.jobs, err)
}

func (r *Runner) transact(b *batch[*job]) error {
	txn, err := r.store.Begin(r.ctx)
	if err != nil {
		return err
	}
	defer txn.Rollback()

	locks := newLockedRows(r, txn)
	locks.wantsShutter = r.keepsMoments && slices.ContainsFunc(b.jobs, func(j *job) bool { return !j.readOnly })
	inOrder := slices.ContainsFunc(b.jobs, func(j *job) bool { return j.inOrder })
	if err := locks.acquire(&b.locks.footprint, inOrder); err != nil {
		return err
	}
	state := &batchState{base: locks}
	for _, j := range viewsFirst(b.jobs) {
		lacking := execute(j, state, locks)
		// Taking more locks breaks their order, so it is the last resort of an
		// operation that keeps straying. It is sure to get somewhere.
		for j.grasping && len(b.jobs) == 1 && lacking != nil {
			if err := locks.acquire(lacking, true); err != nil {
				return err
			}
			lacking = execute(j, state, locks)
		}
	}

	writes := state.writes.list()
	if len(writes) == 0 {
		return nil
	}
	writes = append(writes, r.stamps.renewals(&state.writes, locks)...)
	if r.keepsMoments {
		if writes, err = locks.withImages(writes); err != nil {
			return err
		}
	}
	return r.hooks.containCommit(func() error { return r.commit(b, txn, state, writes) })
}

// commit ends the transaction of a batch, whose state has led to writes.
func (r *Runner) commit(b *batch[*job], txn Transaction, state *batchState, writes []Write) (err error) {
	if slices.ContainsFunc(b.jobs, func(j *job) bool { return j.unmarked }) {
		err = txn.Commit(r.ctx, writes)
	} else {
		err = r.markers.commit(r.ctx, txn, writes)
	}
	if err != nil {
		return err
	}
	r.stamps.committed()
	for _, w := range state.writes.writes {
		r.hints.set(w.table, w.Key, w.Row)
	}
	return nil
}

// viewsFirst keeps views from seeing the writes of their batch. Those may show only
// after a later commit has, so a view that saw them would contradict an unlocked one.
func viewsFirst(jobs []*job) []*job {
	if !slices.ContainsFunc(jobs, func(j *job) bool { return j.readOnly }) {
		return jobs
	}
	var views, updates []*job
	for _, j := range jobs {
		if j.readOnly {
			views = append(views, j)
		} else {
			updates = append(updates, j)
		}
	}
	return append(views, updates...)
}

// execute runs j on the locked rows and sets its outcome. If the run calls for
// locks that are not held it counts for nothing, and execute returns them.
func execute(j *job, state *batchState, locks *lockedRows) *footprint {
	used := newFootprint()
	tx := newTx(state, used, j.readOnly)
	defer tx.release()
	err := tx.run(j.run)
	if lacking := locks.lacking(used, &state.writes); lacking != nil || errors.Is(err, errNotLocked) {
		j.err = errNotLocked
		return lacking
	}
	j.err = state.accept(tx, err)
	return nil
}
