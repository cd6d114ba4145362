// Package recoveries turns blocks that are to be recovered into orders for datanodes.
//
// Whoever raises a recovery picks no primary. Every namenode reads the queue, and the
// first holder of the block to send a heartbeat to its owner gets the order. So the
// primary is alive, and no order has to pass between namenodes.
package recoveries

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"herdfs/dal"
	"herdfs/internal/panics"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/chore"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/owners"
	"herdfs/ndbschema"
)

const (
	// attemptBeats is how many heartbeats an attempt may take, as in Apache HDFS.
	attemptBeats = 30
	// yieldBeats is how many more a primary that has failed leaves to the other holders.
	yieldBeats = 3
	// ordersPerBeat is the most orders in one heartbeat.
	ordersPerBeat = 64
	// blocksAtOnce is how many blocks are read together.
	blocksAtOnce = 64
)

// An Orderer begins an attempt with a tenure's datanode as its primary. It returns nil if
// the recovery is no longer as it was seen, or must wait.
type Orderer func(ctx context.Context, seen ndbschema.Recovery, primary, epoch int64) (*blocks.Order, error)

// A Dispatcher knows the queue as of its last round.
type Dispatcher struct {
	runner    *dal.Runner
	order     Orderer
	heartbeat time.Duration
	bell      chore.Bell

	mu sync.Mutex
	// queued has each recovery under every datanode that holds its block.
	queued map[int64][]ndbschema.Recovery
}

// NewDispatcher returns a Dispatcher for datanodes that beat at an interval. It rings
// bell when it wants another round of [Dispatcher.Prepare].
func NewDispatcher(runner *dal.Runner, order Orderer, heartbeat time.Duration, bell chore.Bell) *Dispatcher {
	return &Dispatcher{runner: runner, order: order, heartbeat: heartbeat, bell: bell}
}

// Interval is the longest that the queue should go unread. A holder may turn up late.
func (d *Dispatcher) Interval() time.Duration { return yieldBeats * d.heartbeat }

// Prepare reads the queue.
func (d *Dispatcher) Prepare(ctx context.Context) error {
	var all []ndbschema.Recovery
	for recovery, err := range ndbschema.Recoveries.All(ctx, d.runner) {
		if err != nil {
			return err
		}
		all = append(all, *recovery)
	}
	// A database that restarted without a truncate would want the bytes back. A row that
	// is there both before this and when it is ordered is there for good.
	if slices.ContainsFunc(all, func(r ndbschema.Recovery) bool { return r.TruncateTo > 0 && r.Stamp == 0 }) {
		if err := d.runner.Sync(); err != nil {
			return err
		}
	}
	queued := map[int64][]ndbschema.Recovery{}
	for some := range slices.Chunk(all, blocksAtOnce) {
		if err := d.listByHolder(ctx, some, queued); err != nil {
			return err
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.queued = queued
	return nil
}

func (d *Dispatcher) listByHolder(ctx context.Context, recoveries []ndbschema.Recovery, lists map[int64][]ndbschema.Recovery) error {
	keys := make([]ndbschema.BlockKey, len(recoveries))
	for i, recovery := range recoveries {
		keys[i] = recovery.BlockKey
	}
	loaded, err := dal.View(ctx, d.runner, func(tx *dal.Tx) ([]*blocks.Block, error) { return blocks.LoadAt(tx, keys) })
	for i, block := range loaded {
		if block != nil {
			for _, replica := range block.Participants() {
				lists[replica.Datanode] = append(lists[replica.Datanode], recoveries[i])
			}
		}
	}
	return err
}

// Take makes a datanode the primary of the recoveries that are due, and returns the
// orders. After an error there may still be some.
func (d *Dispatcher) Take(ctx context.Context, tenure owners.Tenure, roster datanodes.Roster) ([]*blocks.Order, error) {
	due := d.dueFor(tenure, roster)
	if len(due) == 0 {
		return nil, nil
	}
	defer d.bell.Ring() // Whoever won them, the rows have changed.
	orders := make([]*blocks.Order, len(due))
	var together panics.Group
	for i, seen := range due {
		together.Go(func() (err error) {
			if orders[i], err = d.order(tenure.Fenced(ctx), seen, tenure.Datanode, tenure.Epoch); errors.Is(err, owners.ErrDisowned) {
				return nil
			}
			return err
		})
	}
	err := together.Wait()
	return slices.DeleteFunc(orders, func(order *blocks.Order) bool { return order == nil }), err
}

// dueFor takes the recoveries that are due off a datanode's list.
func (d *Dispatcher) dueFor(tenure owners.Tenure, roster datanodes.Roster) (due []ndbschema.Recovery) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if list, holds := d.queued[tenure.Datanode]; holds {
		d.queued[tenure.Datanode] = slices.DeleteFunc(list, func(recovery ndbschema.Recovery) bool {
			take := len(due) < ordersPerBeat && d.isDue(recovery.Attempt, tenure, roster)
			if take {
				due = append(due, recovery)
			}
			return take
		})
	}
	return due
}

// isDue reports whether a tenure's datanode should replace the last attempt.
func (d *Dispatcher) isDue(last ndbschema.Attempt, tenure owners.Tenure, roster datanodes.Roster) bool {
	age := roster.Now.Sub(time.UnixMilli(last.OrderedAt))
	switch primary := roster.Find(last.Primary); {
	case last.Stamp == 0:
		return true
	case last.Primary == tenure.Datanode:
		// If it or its owner has been restarted or replaced, the order or the answer may be lost.
		return last.OrderedIn != tenure.Epoch || age >= (attemptBeats+yieldBeats)*d.heartbeat
	case primary != nil && roster.Stale(primary) && age >= roster.Timeouts.Stale:
		return true
	default:
		return age >= attemptBeats*d.heartbeat
	}
}
