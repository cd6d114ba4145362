// Package ndbrules is an in-memory [dal.Store] for tests, which takes every
// liberty that the interface allows and that NDB Cluster really takes:
//
//   - It locks a step's keys, and a commit's, in any order, unless told not to.
//   - It finds a deadlock only by timeout.
//   - It shows a commit a row at a time, and frees each row's lock as it goes.
//   - It does not lock a missing row, or a gap.
//   - It aborts the whole transaction on a duplicate key.
//   - It sometimes hides whether a commit happened.
//   - It loses its latest commits when it restarts: see [Store.Restart].
//   - It can be full, and then refuses even a commit that would make room.
//   - Its tablespace can be full: see [Store.SetTablespace].
//
// InnoDB and the embedded store hide most of these, so code that passes on them
// alone proves little. The seed fixes the store's choices but not the Go
// scheduler's, so only a test with one goroutine repeats exactly.
package ndbrules

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"herdfs/dal"
)

const defaultLockTimeout = 100 * time.Millisecond

// Options configure [New]. The zero value is ready to use.
type Options struct {
	// LockTimeout bounds the wait for one lock. The default is 100 ms.
	LockTimeout time.Duration
	// IdleTimeout, if set, rolls back a transaction that sits this long after a
	// read. Its next call fails with [dal.ErrConflict].
	IdleTimeout time.Duration
	// CheckpointInterval, if set, is the time between global checkpoints. A commit survives
	// [Store.Restart] only from the next one on, and [Store.Sync] waits for that.
	CheckpointInterval time.Duration
	// UnknownRate is the share, from 0 to 1, of commits with writes that return
	// [dal.ErrCommitUnknown]. A third of those have happened, a third never will,
	// and a third are still on their way.
	UnknownRate float64
	// Layouts, if set, make the store refuse a write that does not fit its
	// table's columns, as a database would.
	Layouts []*dal.Layout
	// Order, if set, rearranges a commit's writes into the order in which they
	// will show. They come to it shuffled.
	Order func(writes []dal.Write)
	// AfterRow, if set, is called when a commit has shown a row and freed its
	// lock. The commit's other rows wait for it to return. It may use the store.
	AfterRow func(dal.Key)
}

// A Store is a [dal.Store] in memory.
type Store struct {
	opts   Options
	closed atomic.Bool
	// late counts the commits that are still on their way.
	late sync.WaitGroup
	// showing is shared by the commits that are showing their rows.
	showing sync.RWMutex

	mu   sync.Mutex
	rand *rand.Rand
	rows *rowSet
	disk disk
	// upAt is when the last restart ends.
	upAt time.Time
}

var _ dal.Store = (*Store)(nil)

// New returns an empty store that makes its choices from seed.
func New(seed uint64, opts Options) *Store {
	return &Store{
		opts: opts,
		rows: newRowSet(cmp.Or(opts.LockTimeout, defaultLockTimeout), opts.Layouts),
		disk: newDisk(opts.CheckpointInterval),
		rand: rand.New(rand.NewPCG(seed, 0)),
	}
}

// Read implements [dal.Store].
func (s *Store) Read(ctx context.Context, steps ...dal.Step) ([]dal.Result, error) {
	results := make([]dal.Result, 0, len(steps))
	for _, step := range steps {
		tx := s.newTransaction()
		result, err := tx.Read(ctx, step)
		tx.Rollback()
		if err != nil {
			return nil, err
		}
		results = append(results, result...)
	}
	return results, s.check()
}

// Begin implements [dal.Store].
func (s *Store) Begin(context.Context) (dal.Transaction, error) {
	if err := s.check(); err != nil {
		return nil, err
	}
	return s.newTransaction(), nil
}

// Sync implements [dal.Store]. It does not wait for commits to show if [Options.Order] or
// [Options.AfterRow] may hold them up.
func (s *Store) Sync(ctx context.Context) error {
	if err := s.awaitCheckpoint(ctx); err != nil {
		return err
	}
	s.showing.Lock()
	defer s.showing.Unlock()
	return s.check()
}

// CreateTables implements [dal.Store]. A table is only a key prefix here.
func (s *Store) CreateTables(context.Context) error { return s.check() }

// Close implements [dal.Store].
func (s *Store) Close() error {
	s.closed.Store(true)
	s.late.Wait()
	return nil
}

func (s *Store) check() error {
	if s.closed.Load() {
		return fmt.Errorf("%w: it is closed", dal.ErrUnavailable)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Now().Before(s.upAt) {
		return errRestarted
	}
	return nil
}

func (s *Store) current() *rowSet {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.rows
}

// newTransaction gives each transaction its own source of choices.
func (s *Store) newTransaction() *transaction {
	s.mu.Lock()
	defer s.mu.Unlock()
	return &transaction{store: s, rows: s.rows, rand: rand.New(rand.NewPCG(s.rand.Uint64(), 0)), locks: make(owner)}
}
