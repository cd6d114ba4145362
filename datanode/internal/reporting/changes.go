package reporting

import (
	"sync"

	"herdfs/datanode/internal/replicas"
	"herdfs/internal/blocklist"
)

// maxQueuedChanges bounds what is kept for a namenode that is away. Beyond it
// the changes are dropped, and a full report stands in for them.
const maxQueuedChanges = 1 << 18

type changeKey struct {
	volume int
	block  int64
}

// changeQueue holds the changes that one namenode has yet to hear: for each
// replica only the latest, so an older one can never arrive after it.
type changeQueue struct {
	// urgent signals a finalized replica, for which a client is waiting to close
	// its file, or other work for the actor. Other changes ride along with that,
	// or with the next heartbeat.
	urgent chan struct{}

	mu       sync.Mutex
	pending  map[changeKey]replicas.Change
	overflow bool
}

func newChangeQueue() *changeQueue {
	return &changeQueue{urgent: make(chan struct{}, 1), pending: map[changeKey]replicas.Change{}}
}

func (q *changeQueue) add(c replicas.Change) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.pending) >= maxQueuedChanges {
		q.pending, q.overflow = map[changeKey]replicas.Change{}, true
	}
	q.pending[changeKey{c.Volume, c.Replica.ID}] = c
	if !c.Deleted && c.Replica.State == blocklist.Finalized {
		q.signal()
	}
}

// signal wakes the queue's actor.
func (q *changeQueue) signal() {
	select {
	case q.urgent <- struct{}{}:
	default:
	}
}

// take empties the queue.
func (q *changeQueue) take() map[changeKey]replicas.Change {
	q.mu.Lock()
	defer q.mu.Unlock()
	batch := q.pending
	q.pending = map[changeKey]replicas.Change{}
	return batch
}

// restore puts back a batch that was not delivered, less what has been overtaken.
func (q *changeQueue) restore(batch map[changeKey]replicas.Change) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.overflow {
		return // what overtook them may have been dropped
	}
	for key, c := range batch {
		if _, overtaken := q.pending[key]; !overtaken {
			q.pending[key] = c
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
