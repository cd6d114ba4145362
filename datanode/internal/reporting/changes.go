package reporting

import (
	"maps"
	"sync"
	"time"

	"herdfs/datanode/internal/replicas"
)

// maxQueuedChanges bounds what is kept for a namenode that is away. Beyond it
// the changes are dropped, and a full report stands in for them.
const maxQueuedChanges = 1 << 18

// reviewInterval is the least time for which a quiet change is withheld, and half the most.
const reviewInterval = 2 * time.Minute

type changeKey struct {
	volume int
	block  int64
}

type changeBatch map[changeKey]replicas.Change

// changeQueue holds the changes that one namenode has yet to hear: for each
// replica only the latest, so an older one can never arrive after it.
type changeQueue struct {
	// urgent signals an urgent change, or other work for the actor. Routine changes
	// ride along with that, or with the next heartbeat.
	urgent chan struct{}

	mu      sync.Mutex
	pending changeBatch
	// withheld has the quiet changes. They are sent ahead of hashes, which would give
	// them away in any case, or when they are overdue.
	withheld changeBatch
	// waiting has the replicas that were withheld at the last review.
	waiting  changeBatch
	reviewed time.Time
	overflow bool
}

func newChangeQueue() *changeQueue {
	return &changeQueue{urgent: make(chan struct{}, 1), pending: changeBatch{}, withheld: changeBatch{}}
}

func (q *changeQueue) add(c replicas.Change) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.pending)+len(q.withheld) >= maxQueuedChanges {
		q.pending, q.withheld, q.overflow = changeBatch{}, changeBatch{}, true
	}
	q.put(c)
	if c.Haste == replicas.Urgent {
		q.signal()
	}
}

func (q *changeQueue) put(c replicas.Change) {
	key := changeKey{c.Volume, c.Replica.ID}
	if c.Haste != replicas.Quiet {
		delete(q.withheld, key)
		q.pending[key] = c
		return
	}
	if !q.pending[key].Deleted { // the namenode may be waiting to hear of a deletion
		delete(q.pending, key)
	}
	q.withheld[key] = c
}

// signal wakes the queue's actor.
func (q *changeQueue) signal() {
	select {
	case q.urgent <- struct{}{}:
	default:
	}
}

// take empties the queue, but for what is withheld.
func (q *changeQueue) take() changeBatch {
	q.mu.Lock()
	defer q.mu.Unlock()
	if time.Since(q.reviewed) >= reviewInterval {
		q.releaseOverdue()
	}
	batch := q.pending
	q.pending = changeBatch{}
	return batch
}

// releaseOverdue ends the withholding of replicas that nothing has happened to since the last
// review. Such is a copy whose client has gone on without it, and which only a namenode
// can have deleted.
func (q *changeQueue) releaseOverdue() {
	waited := q.waiting
	q.waiting, q.reviewed = changeBatch{}, time.Now()
	for key, c := range q.withheld {
		switch {
		case c.Deleted:
		case waited[key] == c && !q.pending[key].Deleted:
			c.Haste = replicas.Routine
			q.put(c)
		default:
			q.waiting[key] = c
		}
	}
}

// takeAll empties the queue.
func (q *changeQueue) takeAll() changeBatch {
	q.mu.Lock()
	defer q.mu.Unlock()
	batch := q.pending
	maps.Copy(batch, q.withheld)
	q.pending, q.withheld = changeBatch{}, changeBatch{}
	return batch
}

// dropWithheld is for a namenode that takes no hashes.
func (q *changeQueue) dropWithheld() {
	q.mu.Lock()
	defer q.mu.Unlock()
	clear(q.withheld)
}

// restore puts back a batch that was not delivered, less what has been overtaken.
func (q *changeQueue) restore(batch changeBatch) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.overflow {
		return // what overtook them may have been dropped
	}
	for key, c := range batch {
		if _, overtaken := q.pending[key]; overtaken {
			continue
		}
		later, withheld := q.withheld[key]
		if q.put(c); withheld {
			q.put(later)
		}
	}
}

// takeOverflow reports whether changes were dropped since the last call.
func (q *changeQueue) takeOverflow() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	overflow := q.overflow
	q.overflow = false
	return overflow
}
