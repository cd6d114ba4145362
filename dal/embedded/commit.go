package embedded

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"herdfs/dal"
	"herdfs/internal/panics"
)

// batchOverhead is enough bytes for the header of a batch of Pebble's, or for those around one write.
const batchOverhead = 32

// Update implements [dal.LocalStore].
func (s *Store) Update(change func(dal.Snapshot) ([]dal.Write, error)) error {
	s.writer <- struct{}{}
	defer s.unlockWriter()
	if s.stopped != nil {
		return s.stopped
	}
	writes, err := change(writerSnapshot{snapshot{s}})
	if err != nil {
		return err
	}
	return s.commit(writes)
}

// commit applies writes and syncs them. The caller holds the writer lock.
func (s *Store) commit(writes []dal.Write) error {
	if len(writes) == 0 {
		return nil
	}
	size, bulk, err := s.vet(writes)
	if err != nil {
		return err
	}
	var g growth
	if err := panics.Catch(func() error { return s.measure(&g, writes) }); err != nil {
		return err
	}
	batch := s.db.NewBatchWithSize(size + batchOverhead*(1+len(writes)))
	if err = s.publish(batch, writes, size <= maxRecordBytes && !bulk); errors.Is(err, dal.ErrCommitUnknown) {
		return err // Pebble may still be using the batch.
	}
	defer func() { _ = batch.Close() }() // fails only if called twice
	if err != nil {
		return err
	}
	s.grow(&g)
	return s.confirm(batch.SyncWait())
}

// confirm takes the outcome of a commit's sync, and stops the store if its log has failed.
// The caller holds the writer lock.
func (s *Store) confirm(err error) error {
	if err = cmp.Or(err, s.faults.ofLog()); err == nil {
		return nil
	}
	// Memory is now ahead of the disk, and a later sync that succeeds would
	// not prove that this one's pages were written. Only recovery can tell.
	s.stop(fmt.Errorf("%w: it must be reopened after a failed write or sync: %w", dal.ErrUnavailable, err))
	s.faults.log.WithError(err).Error("The store cannot write its log, and refuses every call until the namenode restarts")
	return fmt.Errorf("%w: write the log: %w", dal.ErrCommitUnknown, err)
}

// publish shows writes to readers all at once, and starts the sync of batch, which it fills.
func (s *Store) publish(batch *pebble.Batch, writes []dal.Write, inJournal bool) error {
	if inJournal {
		return s.publishInJournal(batch, writes)
	}
	return s.publishInPlace(batch, writes)
}

// vet checks writes. It returns their bytes, and whether any is of a bulk table.
func (s *Store) vet(writes []dal.Write) (size int, bulk bool, _ error) {
	for _, w := range writes {
		switch {
		case w.Key == "" || s.layouts[w.Key.Table()] == nil:
			return 0, false, fmt.Errorf("the key %q is of no known table", w.Key)
		case (w.Action == dal.Delete) != (w.Row == dal.Missing):
			return 0, false, fmt.Errorf("the write of key %q must have a row unless it deletes", w.Key)
		}
		size, bulk = size+len(w.Key)+len(w.Row), bulk || s.layouts[w.Key.Table()].Class != dal.Metadata
	}
	return size, bulk, nil
}

func (s *Store) publishInJournal(batch *pebble.Batch, writes []dal.Write) error {
	if err := s.makeRoomInJournal(); err != nil {
		return err
	}
	return s.exclusively(func() error { return s.journal.record(batch, writes) }, func() error {
		if err := s.startSync(batch); err != nil {
			return err
		}
		s.journal.advance()
		s.backlog.addAll(writes)
		s.updateCaches(writes)
		return nil
	})
}

func (s *Store) publishInPlace(batch *pebble.Batch, writes []dal.Write) error {
	if err := s.settleAll(pebble.NoSync); err != nil { // or else the journal would override them
		return err
	}
	changes := make([]change, len(writes))
	for i, w := range writes {
		changes[i] = change{lead: leadOf(w.Key), Entry: dal.Entry{Key: w.Key, Row: w.Row}}
	}
	slices.SortFunc(changes, func(a, b change) int {
		return cmp.Or(cmp.Compare(a.Key.Table(), b.Key.Table()), inKeyOrder(a, b))
	})
	return s.exclusively(func() error { return stage(batch, changes) }, func() error {
		if err := s.startSync(batch); err != nil {
			return err
		}
		s.noteInPebble(changes)
		s.updateCaches(writes)
		return nil
	})
}

// noteInPebble is for changes, in key order, that Pebble has just been given.
func (s *Store) noteInPebble(changes []change) {
	s.lowerHeads(changes)
	s.ahead.outdate(changes)
}

// exclusively calls prepare and then, with readers kept out, show. If either fails it must have
// changed nothing. If either panics the store stops, since it may hold half a change.
func (s *Store) exclusively(prepare, show func() error) error {
	err := panics.Catch(prepare)
	s.state.Lock()
	defer s.state.Unlock()
	if err == nil {
		err = panics.Catch(show)
	}
	if panics.Is(err) {
		s.stopped = fmt.Errorf("%w: it must be reopened after a panic in mid-commit", dal.ErrUnavailable)
		return fmt.Errorf("%w: %w", dal.ErrCommitUnknown, err)
	}
	return err
}

func (s *Store) startSync(batch *pebble.Batch) error {
	if err := s.db.ApplyNoSyncWait(batch, pebble.Sync); err != nil {
		return fmt.Errorf("apply a commit: %w", err)
	}
	return nil
}

// stage adds changes to batch. In key order, each insert into the memtable starts from where the
// last ended.
func stage(batch *pebble.Batch, changes []change) error {
	for _, c := range changes {
		var op *pebble.DeferredBatchOp
		if c.Row == dal.Missing {
			op = batch.DeleteDeferred(len(c.Key))
		} else {
			op = batch.SetDeferred(len(c.Key), len(c.Row))
			copy(op.Value, c.Row)
		}
		copy(op.Key, c.Key)
		if err := op.Finish(); err != nil {
			return err
		}
	}
	return nil
}
