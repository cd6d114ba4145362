package embedded

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"herdfs/dal"
	"herdfs/internal/panics"
)

// settleRows is how many rows go to Pebble at once. A commit may have to wait for so many.
const settleRows = 128

// A settlement puts the rows of a backlog in their places, and then voids their part of the
// journal. It need not be synced, for if any of it is lost then the journal stands. Readers and
// the writer go on meanwhile, since the backlog overrides all that it writes.
//
// The methods of [Store] in this file are for a caller that holds the writer lock.
type settlement struct {
	backlog *backlog
	// successor is the first generation that it leaves in the journal.
	successor uint64

	// done is closed once the rest is set.
	done    chan struct{}
	changes []change
	err     error
}

func (st *settlement) run(db *pebble.DB, sync *pebble.WriteOptions) {
	defer close(st.done)
	st.err = panics.Catch(func() error {
		st.changes = st.backlog.appendOutstanding(st.changes)
		for some := range slices.Chunk(st.changes, settleRows) {
			if err := apply(db, pebble.NoSync, func(batch *pebble.Batch) error { return stage(batch, some) }); err != nil {
				return err
			}
		}
		return apply(db, sync, func(batch *pebble.Batch) error { return retireBefore(batch, st.successor) })
	})
}

func apply(db *pebble.DB, sync *pebble.WriteOptions, fill func(*pebble.Batch) error) error {
	batch := db.NewBatch()
	err := fill(batch)
	if err == nil {
		err = db.Apply(batch, sync)
	}
	return errors.Join(err, batch.Close())
}

func (st *settlement) hasEnded() bool {
	select {
	case <-st.done:
		return true
	default:
		return false
	}
}

// makeRoomInJournal is to precede each record. It waits only if the last settlement is so late
// that the next is due.
func (s *Store) makeRoomInJournal() error {
	if s.journal.used == journalSlots || s.backlog.size() >= maxBacklog {
		if err := s.awaitSettlement(); err != nil {
			return err
		}
		go s.newSettlement().run(s.db, pebble.NoSync)
	}
	if s.settlement != nil && (s.settlement.hasEnded() || !s.journal.hasFreeBank()) {
		return s.awaitSettlement()
	}
	return nil
}

// settleAll leaves the journal and the backlog empty.
func (s *Store) settleAll(sync *pebble.WriteOptions) error {
	if err := s.awaitSettlement(); err != nil || s.journal.used == 0 && !sync.Sync {
		return err
	}
	s.newSettlement().run(s.db, sync)
	return s.awaitSettlement()
}

// newSettlement starts a generation, with a backlog of its own above the last one's.
func (s *Store) newSettlement() *settlement {
	s.journal.startGeneration()
	s.settlement = &settlement{backlog: s.backlog, successor: s.journal.generation, done: make(chan struct{}), changes: s.spareChanges}
	s.state.Lock()
	defer s.state.Unlock()
	s.spareBacklog.older = s.backlog
	s.backlog, s.spareBacklog = s.spareBacklog, s.backlog
	return s.settlement
}

// awaitSettlement leaves one backlog, directly above Pebble. If the settlement has failed, it stops the store.
func (s *Store) awaitSettlement() error {
	st := s.settlement
	if st == nil {
		return nil
	}
	<-st.done
	s.settlement = nil
	if st.err != nil {
		s.stop(fmt.Errorf("%w: it must be reopened after a failure to settle its journal: %w", dal.ErrUnavailable, st.err))
		return s.stopped
	}
	err := s.exclusively(func() error { return nil }, func() error {
		s.noteInPebble(st.changes)
		s.backlog.older = nil
		return nil
	})
	s.journal.oldest = st.successor
	st.backlog.clear()
	clear(st.changes)
	s.spareChanges = st.changes[:0]
	return err
}
