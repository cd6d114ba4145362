package embedded

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2"

	"herdfs/dal"
	"herdfs/internal/panics"
)

// countStride is how many keys a count passes between looks at whether the store has stopped.
const countStride = 4096

var _ dal.RowCounter = (*Store)(nil)

// A rowCount is the size of a table: the rows that it had at one moment, plus what each
// commit has added since. It is not stored, so nothing can leave it wrong.
type rowCount struct {
	rows atomic.Int64
	// counted is closed once rows includes those of that moment, or else err is set.
	counted chan struct{}
	err     error
}

// CountRows implements [dal.RowCounter], exactly. The first call for a table has its keys
// counted, which holds up no commit and goes on even if ctx ends.
func (s *Store) CountRows(ctx context.Context, table *dal.Layout) (int64, error) {
	count, err := s.countOf(ctx, table)
	if err != nil {
		return 0, err
	}
	select {
	case <-count.counted:
		return count.rows.Load(), cmp.Or(s.check(), count.err)
	case <-ctx.Done():
		return 0, ctx.Err()
	}
}

// countOf returns a table's count, which it begins if need be.
func (s *Store) countOf(ctx context.Context, table *dal.Layout) (*rowCount, error) {
	slot := &s.counts[table.ID]
	if count := slot.Load(); count != nil {
		return count, nil
	}
	if err := s.lockWriter(ctx); err != nil {
		return nil, err
	}
	defer s.unlockWriter()
	if s.stopped != nil || slot.Load() != nil {
		return slot.Load(), s.stopped
	}
	if err := s.awaitSettlement(); err != nil {
		return nil, err
	}
	unsettled, err := s.backlog.growth(s.db, table.ID)
	if err != nil {
		return nil, fmt.Errorf("count the rows of %s: %w", table.Name, err)
	}
	iter, err := s.db.NewIter(&pebble.IterOptions{LowerBound: []byte(table.Prefix()), UpperBound: []byte(prefixEnd(table.Prefix()))})
	if err != nil {
		return nil, fmt.Errorf("count the rows of %s: %w", table.Name, err)
	}
	count := &rowCount{counted: make(chan struct{})}
	count.rows.Store(unsettled)
	slot.Store(count)
	s.counting.Go(func() {
		defer close(count.counted)
		var keys int64
		err := panics.Catch(func() (err error) {
			keys, err = s.countKeys(iter)
			return err
		})
		if err = errors.Join(err, iter.Close()); err != nil {
			count.err = fmt.Errorf("count the rows of %s: %w", table.Name, readError(err))
		}
		count.rows.Add(keys)
	})
	return count, nil
}

func (s *Store) countKeys(iter *pebble.Iterator) (keys int64, err error) {
	for iter.First(); iter.Valid() && err == nil; iter.NextPrefix() {
		if keys++; keys%countStride == 0 {
			err = s.check()
		}
	}
	return keys, err
}

// growth is how many rows a commit adds to each table that is counted, by table ID.
type growth [256]int32

// measure fills in the growth that writes will bring. The caller holds the writer lock.
func (s *Store) measure(g *growth, writes []dal.Write) error {
	for _, w := range writes {
		table := w.Key.Table()
		if s.counts[table].Load() == nil {
			continue
		}
		if w.Action != dal.Delete {
			g[table]++
		}
		if w.Action == dal.Insert {
			continue
		}
		switch old, err := (snapshot{s}).Get(w.Key); {
		case err != nil:
			return err
		case old != dal.Missing:
			g[table]--
		}
	}
	return nil
}

// grow adds to the counts, once a commit shows.
func (s *Store) grow(g *growth) {
	for table, rows := range g {
		if rows != 0 {
			s.counts[table].Load().rows.Add(int64(rows))
		}
	}
}
