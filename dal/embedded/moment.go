package embedded

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/cockroachdb/pebble/v2"

	"herdfs/dal"
)

// A moment is a snapshot of Pebble's, and of the backlog. It goes around the store's locks and its caches of rows.
type moment struct {
	store   *Store
	backlog *backlog
	// mu is held exclusively to close the snapshot, which is nil from then on.
	mu       sync.RWMutex
	snapshot *pebble.Snapshot
}

// HasMoments implements [dal.MomentStore].
func (*Store) HasMoments() bool { return true }

// OpenMoment implements [dal.MomentStore]. The moment has no commit that is not synced.
func (s *Store) OpenMoment(context.Context) (dal.Moment, error) {
	s.writer <- struct{}{}
	defer s.unlockWriter()
	if s.stopped != nil {
		return nil, s.stopped
	}
	if err := s.awaitSettlement(); err != nil {
		return nil, err
	}
	m := &moment{store: s, backlog: s.backlog.clone(), snapshot: s.db.NewSnapshot()}
	s.moments[m] = true
	return m, nil
}

// Close implements [dal.Moment].
func (m *moment) Close() error {
	m.store.writer <- struct{}{}
	defer m.store.unlockWriter()
	return m.release()
}

// release is for a caller that holds the writer lock.
func (m *moment) release() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	snapshot := m.snapshot
	if snapshot == nil {
		return nil
	}
	delete(m.store.moments, m)
	m.snapshot = nil
	return snapshot.Close()
}

// releaseMoments is for a caller that holds the writer lock.
func (s *Store) releaseMoments() (err error) {
	for m := range s.moments {
		err = errors.Join(err, m.release())
	}
	return err
}

// Read implements [dal.Moment].
func (m *moment) Read(ctx context.Context, steps ...dal.Step) ([]dal.Result, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	m.mu.RLock()
	defer m.mu.RUnlock()
	if m.snapshot == nil {
		return nil, errClosed
	}
	results := make([]dal.Result, len(steps))
	return results, readSteps(m, steps, results)
}

// Get implements [dal.Snapshot].
func (m *moment) Get(key dal.Key) (dal.Row, error) { return m.backlog.load(m.snapshot, key) }

// Scan implements [dal.Snapshot].
func (m *moment) Scan(r dal.Range) ([]dal.Entry, error) {
	if err := checkRange(r); err != nil {
		return nil, err
	}
	return m.backlog.scan(r, m.iterate)
}

func (m *moment) iterate(r dal.Range) ([]dal.Entry, error) {
	start := r.Prefix
	if r.After != "" {
		start = r.After + "\x00"
	}
	iter, err := m.snapshot.NewIter(&pebble.IterOptions{LowerBound: []byte(start), UpperBound: []byte(prefixEnd(r.Prefix))})
	if err != nil {
		return nil, fmt.Errorf("scan the prefix %q: %w", r.Prefix, err)
	}
	iter.First()
	entries := collect(iter, r.Limit)
	if err := iter.Close(); err != nil {
		return nil, fmt.Errorf("scan the prefix %q: %w", r.Prefix, readError(err))
	}
	return entries, nil
}
