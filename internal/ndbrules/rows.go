package ndbrules

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"herdfs/dal"
)

// A rowSet is the rows and their locks. Each method deals with one row, so any
// other transaction may get in between two calls.
type rowSet struct {
	timeout time.Duration
	// stopped is closed by the restart that puts another set in this one's place.
	stopped chan struct{}

	mu      sync.Mutex
	records map[dal.Key]*record
	keys    [256][]dal.Key // those of records, by table, sorted
	// disk has the rows of [dal.BulkOnDisk] tables, and memory all else.
	memory, disk space
	onDisk       [256]bool // by table
}

// A record exists while its key has a row or a request for its lock. That is how
// a scan comes upon an insert that is being committed.
type record struct {
	row dal.Row
	// queue has the granted requests, then the waiting ones in order of arrival.
	queue []*request
}

// A request is one transaction's claim on one row.
type request struct {
	held, wanted dal.Lock
	// granted is closed when held becomes wanted.
	granted chan struct{}
}

// An owner is the requests of one transaction.
type owner map[dal.Key]*request

func newRowSet(timeout time.Duration, layouts []*dal.Layout) *rowSet {
	s := &rowSet{timeout: timeout, stopped: make(chan struct{}), records: make(map[dal.Key]*record), memory: unbounded, disk: unbounded}
	for _, layout := range layouts {
		s.onDisk[layout.ID] = layout.Class == dal.BulkOnDisk
	}
	return s
}

// check fails once the set has been replaced.
func (s *rowSet) check() error {
	select {
	case <-s.stopped:
		return errRestarted
	default:
		return nil
	}
}

func (s *rowSet) get(key dal.Key) dal.Row {
	s.mu.Lock()
	defer s.mu.Unlock()
	if r := s.records[key]; r != nil {
		return r.row
	}
	return dal.Missing
}

// set changes a row that the caller has locked exclusively.
func (s *rowSet) set(key dal.Key, row dal.Row) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.records[key].row = row
}

// next returns the first key with a record that is at or above from, if it
// starts with prefix.
func (s *rowSet) next(prefix, from dal.Key) (dal.Key, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	keys := s.keys[prefix.Table()]
	i, _ := slices.BinarySearch(keys, from)
	if i == len(keys) || !strings.HasPrefix(string(keys[i]), string(prefix)) {
		return "", false
	}
	return keys[i], true
}

// lock waits until o holds key in mode or a stronger one. After an error, o must
// unlock the key.
func (s *rowSet) lock(ctx context.Context, o owner, key dal.Key, mode dal.Lock) error {
	granted := s.enqueue(o, key, mode)
	select {
	case <-granted:
		return nil
	default:
	}
	select {
	case <-granted:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-s.stopped:
		return errRestarted
	case <-time.After(s.timeout):
		return fmt.Errorf("%w: waited %v for the lock on %q", dal.ErrConflict, s.timeout, key)
	}
}

func (s *rowSet) enqueue(o owner, key dal.Key, mode dal.Lock) <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := s.records[key]
	if r == nil {
		r = new(record)
		s.records[key] = r
		keys := &s.keys[key.Table()]
		i, _ := slices.BinarySearch(*keys, key)
		*keys = slices.Insert(*keys, i, key)
	}
	req := o[key]
	if req == nil {
		req = new(request)
		o[key] = req
		r.queue = append(r.queue, req)
	}
	if mode > req.wanted {
		req.wanted, req.granted = mode, make(chan struct{})
		r.grant()
	}
	return req.granted
}

// unlock withdraws o's request for key, granted or not.
func (s *rowSet) unlock(o owner, key dal.Key) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := s.records[key]
	i := slices.Index(r.queue, o[key])
	r.queue = slices.Delete(r.queue, i, i+1)
	delete(o, key)
	r.grant()
	if len(r.queue) == 0 && r.row == dal.Missing {
		delete(s.records, key)
		keys := &s.keys[key.Table()]
		i, _ := slices.BinarySearch(*keys, key)
		*keys = slices.Delete(*keys, i, i+1)
	}
}

// grant grants requests in order, up to the first that must wait. Nothing
// overtakes, so a waiting writer holds up the readers behind it.
func (r *record) grant() {
	for _, req := range r.queue {
		if req.held == req.wanted {
			continue
		}
		conflicts := func(other *request) bool {
			return other != req && other.held != dal.Unlocked && max(other.held, req.wanted) == dal.Exclusive
		}
		if slices.ContainsFunc(r.queue, conflicts) {
			return
		}
		req.held = req.wanted
		close(req.granted)
	}
}
