package dal

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"herdfs/internal/panics"
)

// markerLife is how long a marker that nobody removed is kept: far longer than a
// commit can be in flight, or than clocks differ.
const markerLife = 24 * time.Hour

// maxSilence is how long an unknown outcome is looked into while the store gives
// no answer. It outlasts the failure of one of a database's nodes.
const maxSilence = 15 * time.Second

// A marker is a row that a batch inserts so that it can tell afterwards whether
// it committed.
type marker struct {
	ID int64
	// Fence is set if the batch did not commit, and this row keeps it from
	// committing late.
	Fence     bool
	CreatedAt int64 // milliseconds since 1970
}

var markerTable = NewTable(TableSpec[int64, marker]{
	ID:    0,
	Name:  "commit_markers",
	KeyOf: func(m *marker) *int64 { return &m.ID },
	Key:   func(id *int64, c *Columns) { c.Int("id", id) },
	Values: func(m *marker, c *Columns) {
		c.Bool("fence", &m.Fence)
		c.Int("created_at", &m.CreatedAt)
	},
})

// Layouts returns the tables that a [Runner] needs in its store.
func Layouts() []*Layout {
	return []*Layout{markerTable.Layout(), paddingTable.Layout(), momentTable.Layout(), imageTable.Layout(), stampTable.Layout()}
}

// markers commits transactions whose outcome is never in doubt for long.
type markers struct {
	store   Store
	reserve *reserve
	now     func() time.Time
	hooks   hooks
	// await returns once some rows show what their last commit wrote.
	await func(context.Context, []Key) error

	mu sync.Mutex
	// spent are the markers of batches known to have committed. The next commit
	// removes them.
	spent []Write
}

// commit commits writes. It returns [ErrCommitUnknown] only if the store stays
// out of reach.
func (m *markers) commit(ctx context.Context, txn Transaction, writes []Write) error {
	m.mu.Lock()
	spent := m.spent
	m.spent = nil
	m.mu.Unlock()

	mark := m.issue()
	insert := insertMarker(mark)
	err := m.hooks.containCommit(func() error { return txn.Commit(ctx, append(append(writes, spent...), insert)) })
	if errors.Is(err, ErrCommitUnknown) {
		txn.Rollback() // A panic may have left it open.
		unknown := err
		// The marker may show ahead of the other rows.
		if err = m.resolve(ctx, mark, unknown); err == nil && m.await(ctx, keysOf(writes)) != nil {
			err = unknown
		}
	}
	if err == nil {
		spent = []Write{{Action: Delete, Key: insert.Key}}
	}
	m.spend(spent...)
	return err
}

func (m *markers) issue() marker { return marker{ID: rand.Int64(), CreatedAt: m.now().UnixMilli()} }

// spend leaves the deletes of some markers to the next commit.
func (m *markers) spend(deletes ...Write) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.spent = append(m.spent, deletes...)
}

func keysOf(writes []Write) []Key {
	keys := make([]Key, len(writes))
	for i, w := range writes {
		keys[i] = w.Key
	}
	return keys
}

// resolve finds out whether the commit that carried mark happened. It inserts a
// fence with the same key: whichever of the two rows is there then has won, for
// good.
func (m *markers) resolve(ctx context.Context, mark marker, unknown error) error {
	committed := insertMarker(mark)
	mark.Fence = true
	fence := insertMarker(mark)
	var wait backoff
	for deadline := time.Now().Add(maxSilence); time.Now().Before(deadline); {
		switch winner, err := m.race(ctx, fence, deadline); {
		case winner == committed.Row:
			return nil
		case winner == fence.Row:
			if cause, panicked := errors.AsType[*panics.Error](unknown); panicked {
				return cause // As a conflict, the same batch would be tried again and again.
			}
			return fmt.Errorf("%w: a commit was cut off", ErrConflict)
		case err == nil || errors.Is(err, ErrConflict):
			deadline = time.Now().Add(maxSilence)
		}
		if !wait.pause(ctx) {
			break
		}
	}
	return unknown
}

// race tries to insert fence, and returns the row that then has its key.
func (m *markers) race(ctx context.Context, fence Write, deadline time.Time) (Row, error) {
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	if txn, err := m.store.Begin(ctx); err == nil {
		// The read below tells how it went.
		if seen := m.reserve.changes.Load(); errors.Is(txn.Commit(ctx, []Write{fence}), ErrFull) {
			_, _ = m.reserve.draw(ctx, seen)
		}
	}
	results, err := m.store.Read(ctx, Step{Lock: Shared, Keys: []Key{fence.Key}})
	if err != nil {
		return Missing, err
	}
	return results[0].Rows[0], nil
}

func insertMarker(mark marker) Write {
	tx := newTx(nil, nil, false)
	defer tx.release()
	markerTable.Insert(tx, &mark)
	return tx.writes.list()[0]
}

// Sweep removes the bookkeeping rows that failed commits and stopped runners have
// left behind. Call it now and then.
func (r *Runner) Sweep(ctx context.Context) error {
	cutoff := r.markers.now().Add(-markerLife).UnixMilli()
	return markerTable.Prune(ctx, r, func(m *marker) bool { return m.CreatedAt < cutoff })
}
