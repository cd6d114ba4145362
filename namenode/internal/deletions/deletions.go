// Package deletions turns condemned replicas into orders for datanodes.
package deletions

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"herdfs/dal"
	"herdfs/namenode/internal/chore"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/owners"
	"herdfs/namenode/internal/reports"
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

// A Dispatcher gets orders ready for the next heartbeat of each datanode that this
// namenode owns. Orders that are lost with it are given again by the next owner,
// since a row stays queued until the datanode reports the replica gone.
type Dispatcher struct {
	runner *dal.Runner
	nodes  *datanodes.Registry
	book   *owners.Book
	ledger reports.Ledger
	limit  int
	bell   chore.Bell

	mu    sync.Mutex
	ready map[int64]prepared // by datanode
}

// prepared are orders that only one tenure may give.
type prepared struct {
	epoch  int64
	orders []Order
}

// NewDispatcher returns a Dispatcher that gives at most limit orders in one
// heartbeat, and rings bell when it wants another round of [Dispatcher.Prepare].
func NewDispatcher(runner *dal.Runner, nodes *datanodes.Registry, book *owners.Book, ledger reports.Ledger, limit int, bell chore.Bell) *Dispatcher {
	return &Dispatcher{runner: runner, nodes: nodes, book: book, ledger: ledger, limit: limit, bell: bell, ready: map[int64]prepared{}}
}

// Take returns the orders that are ready for a datanode, and forgets them.
func (d *Dispatcher) Take(tenure owners.Tenure) []Order {
	d.mu.Lock()
	defer d.mu.Unlock()
	orders := d.readyFor(tenure)
	if len(orders) > 0 {
		delete(d.ready, tenure.Datanode)
		d.bell.Ring()
	}
	return orders
}

func (d *Dispatcher) readyFor(tenure owners.Tenure) []Order {
	if ready := d.ready[tenure.Datanode]; ready.epoch == tenure.Epoch {
		return ready.orders
	}
	return nil
}

// A backlog is the first of a datanode's deletions that are due.
type backlog struct {
	tenure owners.Tenure
	keys   []ndbschema.DeletionKey
}

// Prepare finds orders for each live datanode that has none waiting. One call
// runs at a time.
func (d *Dispatcher) Prepare(ctx context.Context) error {
	roster := d.nodes.Roster()
	found := make([]backlog, len(roster.Nodes))
	err := forEach(len(found), func(i int) (err error) {
		if tenure, owned := d.book.Tenure(roster.Nodes[i].ID); owned && roster.Live(roster.Nodes[i]) && !d.hasReady(tenure) {
			found[i], err = d.findDue(ctx, tenure, roster.Now)
		}
		return err
	})
	found = slices.DeleteFunc(found, func(b backlog) bool { return len(b.keys) == 0 })
	if len(found) == 0 || err != nil {
		return err
	}
	// A database that restarted without a delete would bring the file back. Rows
	// that are there both before and after this are there for good.
	if err := d.runner.Sync(); err != nil {
		return err
	}
	return forEach(len(found), func(i int) error {
		tenure := found[i].tenure
		orders, err := dal.Update(tenure.Fenced(ctx), d.runner, func(tx *dal.Tx) ([]Order, error) { return found[i].markOrdered(tx, d.ledger, roster.Now) })
		if errors.Is(err, owners.ErrDisowned) {
			return nil
		}
		d.mu.Lock()
		defer d.mu.Unlock()
		d.ready[tenure.Datanode] = prepared{tenure.Epoch, orders}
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

func (d *Dispatcher) hasReady(tenure owners.Tenure) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return len(d.readyFor(tenure)) > 0
}

func (b backlog) due(deletion *ndbschema.Deletion, now time.Time) bool {
	return deletion.OrderedIn != b.tenure.Epoch || now.Sub(time.UnixMilli(deletion.OrderedAt)).Abs() >= repeatAfter
}

func (d *Dispatcher) findDue(ctx context.Context, tenure owners.Tenure, now time.Time) (backlog, error) {
	b := backlog{tenure: tenure}
	for deletion, err := range ndbschema.Deletions.Partition(ctx, d.runner, tenure.Datanode) {
		if err != nil {
			return backlog{}, err
		}
		if b.due(deletion, now) {
			if b.keys = append(b.keys, deletion.DeletionKey); len(b.keys) == d.limit {
				break
			}
		}
	}
	return b, nil
}

// markOrdered returns the orders for those of the deletions that are still due.
func (b backlog) markOrdered(tx *dal.Tx, ledger reports.Ledger, now time.Time) ([]Order, error) {
	// Safe mode is how an operator stops deletions that are under way.
	if root, err := ndbschema.Inodes.Get(tx, ndbschema.InodeKey{}); err != nil || root.Has(ndbschema.SafeMode) {
		return nil, err
	}
	rows, err := ndbschema.Deletions.GetAll(tx, b.keys)
	if err != nil {
		return nil, err
	}
	var orders []Order
	var overdue []ndbschema.ReportedKey
	for _, row := range rows {
		if row == nil || !b.due(row, now) {
			continue
		}
		if row.OrderedAt != 0 && now.Sub(time.UnixMilli(row.CondemnedAt)) > giveUpAfter {
			overdue = append(overdue, ledger.Key(row.Storage, row.BlockID))
		}
		row.OrderedAt, row.OrderedIn = now.UnixMilli(), b.tenure.Epoch
		ndbschema.Deletions.Put(tx, row)
		orders = append(orders, Order{row.BlockID, row.Stamp})
	}
	// Apache's datanode does not answer an order for a replica that it lacks.
	reported, err := ndbschema.ReportedReplicas.GetAll(tx, overdue)
	for i, replica := range reported {
		if replica == nil {
			ndbschema.Deletions.Delete(tx, ndbschema.DeletionKey{Datanode: b.tenure.Datanode, BlockID: overdue[i].BlockID})
		}
	}
	return orders, err
}
