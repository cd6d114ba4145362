// Package deletions turns condemned replicas into orders for datanodes.
package deletions

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"herdfs/dal"
	"herdfs/internal/panics"
	"herdfs/namenode/internal/chore"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/namespace"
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
	Config
	limit atomic.Int64

	mu    sync.Mutex
	ready map[int64]prepared // by datanode
}

// Config is what a [Dispatcher] works with.
type Config struct {
	Runner *dal.Runner
	Nodes  *datanodes.Registry
	Book   *owners.Book
	Ledger reports.Ledger
	// Limit is the most orders in one heartbeat, until [Dispatcher.SetLimit].
	Limit int
	// Bell is rung for another round of [Dispatcher.Prepare].
	Bell chore.Bell
	// Reconsider takes off the queue those surplus replicas that their blocks need after all.
	Reconsider func(ctx context.Context, datanode int64, blockIDs []int64) error
}

// prepared are orders that only one tenure may give.
type prepared struct {
	backlog
	orders []Order
	at     time.Time
}

// lapsed reports whether the orders rest on a judgement that is too old.
func (p prepared) lapsed(roster datanodes.Roster) bool {
	return len(p.surplus) > 0 && !roster.Recent(p.at)
}

// NewDispatcher returns a Dispatcher with no orders ready.
func NewDispatcher(config Config) *Dispatcher {
	d := &Dispatcher{Config: config, ready: map[int64]prepared{}}
	d.SetLimit(config.Limit)
	return d
}

// SetLimit applies to the orders that have yet to be prepared.
func (d *Dispatcher) SetLimit(orders int) { d.limit.Store(int64(orders)) }

// Take returns the orders that are ready for a datanode, and forgets them.
func (d *Dispatcher) Take(tenure owners.Tenure) []Order {
	roster := d.Nodes.Roster()
	d.mu.Lock()
	defer d.mu.Unlock()
	ready := d.readyFor(tenure)
	if len(ready.orders) == 0 {
		return nil
	}
	if d.Bell.Ring(); ready.lapsed(roster) {
		return nil
	}
	delete(d.ready, tenure.Datanode)
	return ready.orders
}

func (d *Dispatcher) readyFor(tenure owners.Tenure) prepared {
	if ready := d.ready[tenure.Datanode]; ready.tenure == tenure {
		return ready
	}
	return prepared{}
}

// A backlog is the first of a datanode's deletions that are due.
type backlog struct {
	tenure owners.Tenure
	keys   []ndbschema.DeletionKey
	// condemnedAt has the time of each, which tells it from a later row with the same key.
	condemnedAt []int64
	// surplus are the blocks of those that are to be reconsidered.
	surplus []int64
	// undelivered means that they have been marked as ordered, and never were.
	undelivered bool
}

// Prepare finds orders for each live datanode that has none waiting. One call
// runs at a time.
func (d *Dispatcher) Prepare(ctx context.Context) error {
	roster := d.Nodes.Roster()
	found := make([]backlog, len(roster.Nodes))
	err := forEach(len(found), func(i int) (err error) {
		if tenure, owned := d.Book.Tenure(roster.Nodes[i].ID); owned && roster.Live(roster.Nodes[i]) {
			found[i], err = d.next(ctx, tenure, roster)
		}
		return err
	})
	found = slices.DeleteFunc(found, func(b backlog) bool { return len(b.keys) == 0 })
	if len(found) == 0 || err != nil {
		return err
	}
	// A database that restarted without a delete would bring the file back. Rows
	// that are there both before and after this are there for good.
	if err := d.Runner.Sync(); err != nil {
		return err
	}
	return forEach(len(found), func(i int) error {
		tenure := found[i].tenure
		if err := d.Reconsider(ctx, tenure.Datanode, found[i].surplus); err != nil {
			return err
		}
		judged := d.Nodes.Roster().Now
		orders, err := dal.Update(tenure.Fenced(ctx), d.Runner, func(tx *dal.Tx) ([]Order, error) { return found[i].markOrdered(tx, d.Ledger, roster.Now) })
		if errors.Is(err, owners.ErrDisowned) {
			return nil
		}
		d.mu.Lock()
		defer d.mu.Unlock()
		d.ready[tenure.Datanode] = prepared{found[i], orders, judged}
		return err
	})
}

func forEach(n int, do func(i int) error) error {
	var group panics.Group
	group.SetLimit(nodesAtOnce)
	for i := range n {
		group.Go(func() error { return do(i) })
	}
	return group.Wait()
}

// next returns what to prepare for a datanode: nothing if it has orders waiting, unless
// those have lapsed and it is there to take them.
func (d *Dispatcher) next(ctx context.Context, tenure owners.Tenure, roster datanodes.Roster) (backlog, error) {
	d.mu.Lock()
	ready := d.readyFor(tenure)
	d.mu.Unlock()
	switch {
	case len(ready.orders) == 0:
		return d.findDue(ctx, tenure, roster.Now)
	case ready.lapsed(roster) && roster.Recent(roster.Find(tenure.Datanode).Heard):
		ready.undelivered = true
		return ready.backlog, nil
	default:
		return backlog{}, nil
	}
}

func (b backlog) due(deletion *ndbschema.Deletion, now time.Time) bool {
	return b.undelivered || deletion.OrderedIn != b.tenure.Epoch || now.Sub(time.UnixMilli(deletion.OrderedAt)).Abs() >= repeatAfter
}

func (d *Dispatcher) findDue(ctx context.Context, tenure owners.Tenure, now time.Time) (backlog, error) {
	b := backlog{tenure: tenure}
	for deletion, err := range ndbschema.Deletions.Partition(ctx, d.Runner, tenure.Datanode) {
		if err != nil {
			return backlog{}, err
		}
		if b.due(deletion, now) {
			if deletion.Length > 0 {
				b.surplus = append(b.surplus, deletion.BlockID)
			}
			b.keys, b.condemnedAt = append(b.keys, deletion.DeletionKey), append(b.condemnedAt, deletion.CondemnedAt)
			if len(b.keys) >= int(d.limit.Load()) {
				break
			}
		}
	}
	return b, nil
}

// markOrdered returns the orders for those of the deletions that are still due.
func (b backlog) markOrdered(tx *dal.Tx, ledger reports.Ledger, now time.Time) ([]Order, error) {
	if keeps, err := namespace.KeepsReplicas(tx); keeps || err != nil {
		return nil, err
	}
	rows, err := ndbschema.Deletions.GetAll(tx, b.keys)
	if err != nil {
		return nil, err
	}
	var orders []Order
	var overdue []ndbschema.ReportedKey
	for i, row := range rows {
		if row == nil || row.CondemnedAt != b.condemnedAt[i] || !b.due(row, now) {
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
