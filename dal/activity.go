package dal

import (
	"errors"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/internal/panics"
)

// A Batch is one transaction, or one round trip of reads, that has ended.
type Batch struct {
	// Writes marks a transaction.
	Writes bool
	// Size counts the operations that shared it.
	Size int
	Took time.Duration
	// Err is the store's, not an operation's own.
	Err error
}

// hooks are those of [Options].
type hooks struct {
	onConflict func(error)
	onBatch    func(Batch)
	log        logrus.FieldLogger
}

// note tells of a batch, whose outcome stands whatever a hook does.
func (h hooks) note(b Batch) { panics.Survive(h.log, "a hook of the runner", func() { h.call(b) }) }

func (h hooks) call(b Batch) {
	if h.onConflict != nil && errors.Is(b.Err, ErrConflict) {
		h.onConflict(b.Err)
	}
	if h.onBatch != nil {
		h.onBatch(b)
	}
}

// Backlog returns how many reads and updates are waiting for a batch to take them. A
// [LocalStore] is read without batches.
func (r *Runner) Backlog() (reads, updates int) {
	for _, f := range []*fetcher{r.unlocked, r.shared, r.bulk, r.scans, r.latest} {
		if f != nil {
			reads += f.queue.length()
		}
	}
	return reads, r.writes.length()
}

func (q *queue[J]) length() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.waiting)
}

// Retries returns how often an update has been tried again, for any reason.
func (r *Runner) Retries() int64 { return r.retries.Load() }
