package namenode

import (
	"context"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/ndbrules"
	"herdfs/ndbschema"
)

// A lockWatch calls asked when a read outside a transaction wants a lock on key.
type lockWatch struct {
	dal.Store
	key   dal.Key
	asked func()
}

func (w lockWatch) Read(ctx context.Context, steps ...dal.Step) ([]dal.Result, error) {
	if slices.ContainsFunc(steps, func(s dal.Step) bool { return s.Lock != dal.Unlocked && slices.Contains(s.Keys, w.key) }) {
		w.asked()
	}
	return w.Store.Read(ctx, steps...)
}

// A delete may show in the queue while lookups still find its directory. If reclaiming
// began then, they would find it half empty.
func TestReclaimingWaitsForTheDeleteToShow(t *testing.T) {
	inodes := ndbschema.Inodes.Layout()
	top := inodes.EncodeKey(dal.Value{Int: ndbschema.RootID}, dal.Value{Bytes: "t"})
	var armed, stalled atomic.Bool
	stopped, resumed := make(chan struct{}), make(chan struct{})
	resume := sync.OnceFunc(func() {
		stalled.Store(false)
		close(resumed)
	})
	store := ndbrules.New(1, ndbrules.Options{
		LockTimeout: time.Minute,
		// The directory's own row comes last, and the commit stalls once it has queued it.
		Order: func(writes []dal.Write) {
			if i := slices.IndexFunc(writes, func(w dal.Write) bool { return w.Key == top }); i >= 0 {
				writes[i], writes[len(writes)-1] = writes[len(writes)-1], writes[i]
			}
		},
		AfterRow: func(key dal.Key) {
			switch {
			case key.Table() == ndbschema.Reclaims.Layout().ID && armed.Swap(false):
				stalled.Store(true)
				close(stopped)
				<-resumed
			case stalled.Load() && key.Table() == inodes.ID && strings.Contains(string(key), "entry"):
				t.Error("an entry was reclaimed while its directory still showed")
				resume()
			}
		},
	})
	c := newCluster(t, lockWatch{store, top, func() {
		if stalled.Load() {
			resume()
		}
	}})
	leader, other := c.session(), c.session()
	leader.Run("touch /t/entry\n touch /elsewhere/u/f")

	armed.Store(true)
	var deleting sync.WaitGroup
	deleting.Go(func() { other.Run("delete /t recursive=true") })
	<-stopped
	leader.Run("delete /elsewhere/u recursive=true") // This sets the leader reclaiming.
	deleting.Wait()
	c.checkTables()
}
