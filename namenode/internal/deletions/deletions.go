// Package deletions turns condemned replicas into orders for datanodes.
package deletions

import (
	"context"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"herdfs/dal"
	"herdfs/namenode/internal/chore"
	"herdfs/namenode/internal/datanodes"
	"herdfs/ndbschema"
)

const (
	// repeatAfter is when an order that has had no effect is given again.
	repeatAfter = 5 * time.Minute
	// giveUpAfter is when a replica that its datanode never reported is taken
	// never to have been written.
	giveUpAfter = time.Hour
	// nodesAtOnce is how many datanodes' queues are read together.
	nodesAtOnce = 16
)

// An Order tells a datanode to delete a replica.
type Order struct {
	BlockID, Stamp int64
}

// A Dispatcher gets orders ready for each datanode's next heartbeat. Orders that
// are lost with it are given again, since a row stays queued until the datanode
// reports the replica gone.
type Dispatcher struct {
	runner *dal.Runner
	nodes  *datanodes.Registry
	limit  int
	bell   chore.Bell

	mu    sync.Mutex
	ready map[int64][]Order // by datanode
}

// NewDispatcher returns a Dispatcher that gives at most limit orders in one
// heartbeat, and rings bell when it wants another round of [Dispatcher.Prepare].
func NewDispatcher(runner *dal.Runner, nodes *datanodes.Registry, limit int, bell chore.Bell) *Dispatcher {
	return &Dispatcher{runner: runner, nodes: nodes, limit: limit, bell: bell, ready: map[int64][]Order{}}
}

// Take returns the orders that are ready for a datanode, and forgets them.
func (d *Dispatcher) Take(datanode int64) []Order {
	d.mu.Lock()
	defer d.mu.Unlock()
	orders := d.ready[datanode]
	if len(orders) > 0 {
		delete(d.ready, datanode)
		d.bell.Ring()
	}
	return orders
}

// Prepare finds orders for each live datanode that has none waiting. One call
// runs at a time.
func (d *Dispatcher) Prepare(ctx context.Context) error {
	roster := d.nodes.Roster()
	found := make([][]ndbschema.DeletionKey, len(roster.Nodes))
	err := forEach(len(found), func(i int) (err error) {
		if node := roster.Nodes[i]; roster.Live(node) && !d.hasReady(node.ID) {
			found[i], err = d.findDue(ctx, node.ID, roster.Now)
		}
		return err
	})
	found = slices.DeleteFunc(found, func(keys []ndbschema.DeletionKey) bool { return len(keys) == 0 })
	if len(found) == 0 || err != nil {
		return err
	}
	// A database that restarted without a delete would bring the file back. Rows
	// that are there both before and after this are there for good.
	if err := d.runner.Sync(); err != nil {
		return err
	}
	return forEach(len(found), func(i int) error {
		orders, err := dal.Update(ctx, d.runner, func(tx *dal.Tx) ([]Order, error) { return markOrdered(tx, found[i], roster.Now) })
		d.mu.Lock()
		defer d.mu.Unlock()
		d.ready[found[i][0].Datanode] = orders
		return err
	})
}

func forEach(n int, do func(i int) error) error {
	var group errgroup.Group
	group.SetLimit(nodesAtOnce)
	for i := range n {
		group.Go(func() error { return do(i) })
	}
	return group.Wait()
}

func (d *Dispatcher) hasReady(datanode int64) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return len(d.ready[datanode]) > 0
}

func due(deletion *ndbschema.Deletion, now time.Time) bool {
	return now.Sub(time.UnixMilli(deletion.OrderedAt)).Abs() >= repeatAfter
}

// findDue returns the first deletions of a node that are due.
func (d *Dispatcher) findDue(ctx context.Context, datanode int64, now time.Time) ([]ndbschema.DeletionKey, error) {
	var keys []ndbschema.DeletionKey
	for deletion, err := range ndbschema.Deletions.Partition(ctx, d.runner, datanode) {
		if err != nil {
			return nil, err
		}
		if due(deletion, now) {
			if keys = append(keys, deletion.DeletionKey); len(keys) == d.limit {
				break
			}
		}
	}
	return keys, nil
}

// markOrdered returns the orders for those of one node's deletions that are still due.
func markOrdered(tx *dal.Tx, keys []ndbschema.DeletionKey, now time.Time) ([]Order, error) {
	rows, err := ndbschema.Deletions.GetAll(tx, keys)
	if err != nil {
		return nil, err
	}
	var orders []Order
	var overdue []ndbschema.ReportedKey
	for _, row := range rows {
		if row == nil || !due(row, now) {
			continue
		}
		if row.OrderedAt != 0 && now.Sub(time.UnixMilli(row.CondemnedAt)) > giveUpAfter {
			overdue = append(overdue, ndbschema.ReportedKey{Storage: row.Storage, BlockID: row.BlockID})
		}
		row.OrderedAt = now.UnixMilli()
		ndbschema.Deletions.Put(tx, row)
		orders = append(orders, Order{row.BlockID, row.Stamp})
	}
	// Apache's datanode does not answer an order for a replica that it lacks.
	reported, err := ndbschema.ReportedReplicas.GetAll(tx, overdue)
	for i, replica := range reported {
		if replica == nil {
			ndbschema.Deletions.Delete(tx, ndbschema.DeletionKey{Datanode: keys[0].Datanode, BlockID: overdue[i].BlockID})
		}
	}
	return orders, err
}
