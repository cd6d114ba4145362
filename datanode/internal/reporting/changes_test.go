package reporting

import (
	"testing"
	"time"

	"herdfs/datanode/internal/replicas"
	"herdfs/internal/blocklist"
	"herdfs/internal/bubble"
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

func TestACopyThatNobodyClaimsIsReportedInTheEnd(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		q := newChangeQueue()
		q.add(replicas.Change{Volume: 0, Haste: replicas.Quiet})
		q.add(replicas.Change{Volume: 1, Haste: replicas.Quiet, Deleted: true})
		for review, want := range []int{0, 1, 0} {
			if batch := q.take(); len(batch) != want || batch[changeKey{volume: 1}].Deleted {
				t.Errorf("review %d released %v", review, batch)
			}
			time.Sleep(reviewInterval)
		}
	})
}
