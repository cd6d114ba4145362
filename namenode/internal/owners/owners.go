// Package owners gives each datanode one namenode to obey.
//
// A datanode reports to every namenode, but takes commands only from the one that
// claims to be active with the highest number. That one, its owner, also stores its
// reports. The number is the epoch of the datanode's row in the store.
package owners

import (
	"context"
	"errors"
	"sync"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/chore"
	"herdfs/namenode/internal/members"
	"herdfs/ndbschema"
)

// ErrDisowned refuses work for a datanode that has passed to another namenode.
var ErrDisowned = errors.New("the datanode has another owner")

// A Tenure is one namenode's ownership of a datanode, for one epoch.
type Tenure ndbschema.Ownership

// Fenced returns a context under which updates fail with [ErrDisowned] once the
// tenure has ended.
func (t Tenure) Fenced(ctx context.Context) context.Context {
	return dal.WithFence(ctx, func(tx *dal.Tx) error {
		row, err := load(tx, t.Datanode)
		if err == nil && Tenure(row) != t {
			return ErrDisowned
		}
		return err
	})
}

// load returns a row with epoch 0 for a datanode that has never had an owner.
func load(tx *dal.Tx, datanode int64) (row ndbschema.Ownership, err error) {
	found, err := ndbschema.Ownerships.GetInto(tx, datanode, &row)
	if !found {
		row = ndbschema.Ownership{Datanode: datanode}
	}
	return row, err
}

// A Book is one namenode's record of the datanodes that it owns.
type Book struct {
	runner *dal.Runner
	member *members.Member
	now    func() time.Time
	gained chore.Bell

	mu sync.Mutex
	// Each of these is by datanode, and since it last registered.
	held map[int64]holding
	// leased is the epoch in which it last asked for leave to send a full report, or 0 if
	// its last was dropped.
	leased map[int64]int64
	// passedOver is the epoch in which it was left for another namenode to claim.
	passedOver map[int64]int64
}

// A holding is a tenure, and the [members.View.Outages] as of its claim. It does not outlast an
// outage, which may have taken reports, or a later claim that the datanode has heard.
type holding struct {
	Tenure
	outages int64
}

// NewBook returns a book that rings gained whenever it takes on a datanode.
func NewBook(runner *dal.Runner, member *members.Member, now func() time.Time, gained chore.Bell) *Book {
	return &Book{
		runner: runner, member: member, now: now, gained: gained,
		held: map[int64]holding{}, leased: map[int64]int64{}, passedOver: map[int64]int64{},
	}
}

// Tenure returns this namenode's tenure of a datanode, as of its last heartbeat.
func (b *Book) Tenure(datanode int64) (tenure Tenure, owned bool) {
	held, owned := b.holding(datanode)
	return held.Tenure, owned
}

func (b *Book) holding(datanode int64) (held holding, owned bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	held, owned = b.held[datanode]
	return held, owned
}

// IfOwner runs work under the fence of this namenode's tenure, and reports whether
// all of it was done. It is no error if there is no tenure, or it ends meanwhile: the
// next owner asks for a full report.
func (b *Book) IfOwner(ctx context.Context, datanode int64, work func(context.Context) error) (done bool, err error) {
	tenure, owned := b.Tenure(datanode)
	if !owned {
		return false, nil
	}
	if err = work(tenure.Fenced(ctx)); errors.Is(err, ErrDisowned) {
		return false, nil
	}
	return err == nil, err
}

// Registered forgets a datanode that has just registered. It may have been told to
// stand by, after which it heeds no claim under the same epoch.
func (b *Book) Registered(datanode int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.held, datanode)
	delete(b.leased, datanode)
	delete(b.passedOver, datanode)
}

// Dropped notes a full report that was not stored. The datanode offers no other for
// hours, even if it sent that one unasked.
func (b *Book) Dropped(datanode int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.leased[datanode] = 0
}

// A Standing is what a heartbeat is told.
type Standing struct {
	// Tenure is zero unless Owner is set.
	Tenure
	Owner bool
	// Register asks the datanode to register again. A new owner needs a full report,
	// for those that were dropped, and a datanode offers only one for each time that
	// it registers.
	Register bool
}

// Heartbeat settles who owns a datanode that has been heard from, and notes whether
// it asks for leave to send a full report. It goes on asking until it has sent one.
func (b *Book) Heartbeat(ctx context.Context, datanode int64, wantsLease bool) (Standing, error) {
	row, err := dal.View(ctx, b.runner, func(tx *dal.Tx) (ndbschema.Ownership, error) { return load(tx, datanode) })
	if err != nil {
		return Standing{}, err
	}
	held, owned := b.holding(datanode)
	tenure, view := held.Tenure, b.member.View()
	kept := owned && tenure == Tenure(row) && tenure.Namenode == view.Seat.Namenode && held.outages == view.Outages
	if !kept {
		if tenure, owned, err = b.contest(ctx, row); err != nil {
			return Standing{}, err
		}
	}

	b.mu.Lock()
	defer b.mu.Unlock()
	if !owned {
		delete(b.held, datanode)
		return Standing{}, nil
	}
	if b.held[datanode] = (holding{tenure, view.Outages}); !kept {
		b.gained.Ring()
	}
	if wantsLease {
		b.leased[datanode] = tenure.Epoch
	}
	epoch, leased := b.leased[datanode]
	return Standing{Tenure: tenure, Owner: true, Register: leased && epoch != tenure.Epoch}, nil
}

// Release lets go of the datanodes that are silent here, in case another namenode
// can still hear them.
func (b *Book) Release(ctx context.Context, silent func(datanode int64) bool) error {
	view := b.member.View()
	if !view.HasPeers() {
		return nil
	}
	// The store may name this namenode for a datanode that it has forgotten.
	for row, err := range ndbschema.Ownerships.All(ctx, b.runner) {
		if err != nil {
			return err
		}
		tenure, datanode := Tenure(*row), row.Datanode
		if row.Namenode != view.Seat.Namenode || !silent(datanode) {
			continue
		}
		err := b.runner.Update(tenure.Fenced(ctx), func(tx *dal.Tx) error {
			ndbschema.Ownerships.Put(tx, &ndbschema.Ownership{Datanode: datanode, Epoch: tenure.Epoch})
			return nil
		})
		if err != nil && !errors.Is(err, ErrDisowned) {
			return err
		}
		b.mu.Lock()
		if b.held[datanode].Tenure == tenure {
			delete(b.held, datanode)
		}
		b.mu.Unlock()
	}
	return nil
}
