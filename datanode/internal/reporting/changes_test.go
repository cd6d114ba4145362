package reporting

import (
	"testing"

	"herdfs/datanode/internal/replicas"
	"herdfs/internal/blocklist"
)

func TestQueueIsBounded(t *testing.T) {
	q := newChangeQueue()
	q.add(replicas.Change{})
	undelivered := q.take()
	for id := range int64(maxQueuedChanges + 1) {
		q.add(replicas.Change{Replica: blocklist.Replica{ID: id}, Deleted: true})
	}
	q.restore(undelivered) // older than a change that was dropped
	if got := len(q.take()); got != 1 {
		t.Errorf("%d changes are queued, want only the last", got)
	}
	if first, second := q.takeOverflow(), q.takeOverflow(); !first || second {
		t.Errorf("overflow reported as %v, then %v", first, second)
	}
}
