package gauges

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"herdfs/dal"
	"herdfs/internal/meter"
	"herdfs/internal/monitor"
	"herdfs/internal/panics"
	"herdfs/namenode/internal/chore"
)

// Meters count what one namenode does.
type Meters struct {
	Calls         meter.Calls
	Reads, Writes Batches

	lockTimeouts, storeErrors atomic.Int64

	mu sync.Mutex
	// failedRounds is by the name of the chore.
	failedRounds map[string]int64
}

// Batches meters one kind of batch.
type Batches struct{ Sizes, Durations *meter.Histogram }

// NewMeters returns meters at zero.
func NewMeters() *Meters {
	newBatches := func() Batches { return Batches{meter.NewHistogram(meter.Sizes), meter.NewHistogram(meter.Durations)} }
	return &Meters{Reads: newBatches(), Writes: newBatches(), failedRounds: map[string]int64{}}
}

// NoteBatch is a value for [dal.Options.OnBatch].
func (m *Meters) NoteBatch(b dal.Batch) {
	kind := m.Reads
	if b.Writes {
		kind = m.Writes
	}
	kind.Sizes.Add(int64(b.Size))
	kind.Durations.Add(int64(b.Took))
	switch {
	case errors.Is(b.Err, dal.ErrConflict):
		m.lockTimeouts.Add(1)
	case b.Err != nil:
		m.storeErrors.Add(1)
	}
}

// Watch returns a chore whose failures are counted.
func (m *Meters) Watch(c chore.Chore) chore.Chore {
	count := func(failures int64) {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.failedRounds[c.Name] += failures
	}
	count(0)
	round := c.Round
	c.Round = func(ctx context.Context) error {
		err := panics.Catch(func() error { return round(ctx) })
		if err != nil {
			count(1)
		}
		return err
	}
	return c
}

// Write adds the namenode's own metrics, but for those of its calls.
func (m *Meters) Write(p monitor.Page, runner *dal.Runner) {
	reads, updates := runner.Backlog()
	m.Reads.write(p, "read", reads)
	m.Writes.write(p, "write", updates)
	p.Counter("store_lock_timeouts_total", "Batches that were rolled back by a lock timeout or a passing fault.", m.lockTimeouts.Load())
	p.Counter("store_errors_total", "Batches that the store failed for any other reason.", m.storeErrors.Load())
	p.Counter("store_retries_total", "Updates that were tried again.", runner.Retries())
	hits, misses := runner.HintCounts()
	p.Counter("hint_hits_total", "Operations that found all their directories in the hints.", hits)
	p.Counter("hint_misses_total", "Operations that had to read some of their directories from the store.", misses)

	m.mu.Lock()
	defer m.mu.Unlock()
	for name, failures := range m.failedRounds {
		p.Counter("background_failures_total", "Rounds of background work that failed.", failures, "task", name)
	}
}

func (b Batches) write(p monitor.Page, kind string, waiting int) {
	p.Histogram("store_batch_operations", "How many operations have shared a transaction or a round trip of reads.", b.Sizes.Read(), "kind", kind)
	p.Histogram("store_batch_duration_seconds", "How long transactions and round trips of reads have taken.", b.Durations.Read(), "kind", kind)
	p.Gauge("store_operations_waiting", "Operations that wait for a batch.", int64(waiting), "kind", kind)
}
