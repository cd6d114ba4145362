// Package members knows which namenodes there are, and which of them leads.
//
// It uses the database as shared memory, after HopsFS. A namenode joins under an id
// above all others, and raises a counter at each heartbeat. One whose counter
// stands still is evicted, and the lowest id leads.
//
// Timing decides only who is evicted. What a member may commit depends on its seat,
// a row that eviction deletes and that [Member.Fenced] work locks, so neither a
// pause nor a wrong clock can make two leaders.
package members

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/namenode/internal/chore"
	"herdfs/ndbschema"
)

// ErrEvicted refuses the work of a namenode that has lost its seat.
var ErrEvicted = errors.New("this namenode has been evicted from the cluster")

// ErrReplaced says that a database has been formatted anew, or restored from a
// backup, behind a running namenode.
var ErrReplaced = errors.New("the database has been replaced, so this namenode must be restarted")

// Timing sets the pace of heartbeats.
type Timing struct {
	Interval time.Duration
	// Timeout is how long the others are to let this member be silent.
	Timeout time.Duration
}

// Config is what a [Member] works with.
type Config struct {
	Timing
	// Zone is published with the member's address.
	Zone string
	// Release and Schema are published too. A member whose schema is too old for the store
	// cannot join, and is barred.
	Release string
	Schema  int64
	// Runner is the member's alone, so that no heartbeat queues behind a request.
	Runner *dal.Runner
	Now    func() time.Time
	Log    logrus.FieldLogger
	// Stirred are rung when there may be new work: the members have changed, or
	// one of them has called [Member.Ring].
	Stirred []chore.Bell
	// Recognize, if set, must pass before the member joins again. It returns
	// [ErrReplaced] if the store is not the one that the member has served.
	Recognize dal.Fence
}

// A Member is one namenode's part in the cluster.
type Member struct {
	config         Config
	view           atomic.Pointer[View]
	news           atomic.Bool
	wake           chore.Bell
	calls, created atomic.Int64
	hears          atomic.Int64

	// These belong to whichever of Join, Run and Leave is running.
	row     ndbschema.Namenode
	seat    ndbschema.Seat
	watcher watcher
	contact contact
	outages outages
}

// New returns a member that has yet to join.
func New(config Config) *Member {
	m := &Member{config: config, wake: chore.NewBell()}
	m.view.Store(new(View))
	return m
}

// A View is the cluster as one member last saw it. It never changes.
type View struct {
	// Seat is the member's own. It may have been lost since.
	Seat ndbschema.Seat
	// Members are in order of id.
	Members []ndbschema.Namenode
	// Leads stays true for as long as the seat is kept, unless the database loses an eviction.
	Leads bool
	// Stored is the store's version.
	Stored ndbschema.StoredVersion
	// Barred, if set, is why the member has left the cluster for good.
	Barred error

	// InTouchSince is when, by [Config.Now], the member's present run of heartbeats began.
	InTouchSince time.Time
	// Outages rises whenever the database may have restarted without its last commits.
	Outages int64

	// The member takes calls from settled until expiry, when the others may evict it.
	settled, expiry time.Time
	lost            <-chan struct{}
	peers           peerTraffic
}

// View returns the latest view.
func (m *Member) View() *View { return m.view.Load() }

// Has reports whether the namenode with an id is in the view.
func (v *View) Has(id int64) bool {
	_, found := v.place(id)
	return found
}

func (v *View) place(id int64) (int, bool) {
	return slices.BinarySearchFunc(v.Members, id, func(n ndbschema.Namenode, id int64) int { return cmp.Compare(n.ID, id) })
}

// HasPeers reports whether there is another member.
func (v *View) HasPeers() bool { return len(v.Members) > 1 }

// Fenced returns a context under which updates fail with [ErrEvicted] once the
// view's seat is lost.
func (v *View) Fenced(ctx context.Context) context.Context { return dal.WithFence(ctx, holds(v.Seat)) }

func holds(seat ndbschema.Seat) dal.Fence {
	return func(tx *dal.Tx) error {
		var stored ndbschema.Seat
		found, err := ndbschema.Seats.GetInto(tx, seat.Namenode, &stored)
		if err == nil && (!found || stored != seat) {
			return ErrEvicted
		}
		return err
	}
}

// Gone reports whether a namenode has left or been evicted, which is for good.
func Gone(tx *dal.Tx, id int64) (bool, error) {
	seat, err := ndbschema.Seats.Get(tx, id)
	return seat == nil && err == nil, err
}

// AsLeader turns a round of background work into one that only the leader does,
// and can commit only while it leads.
func (m *Member) AsLeader(round func(context.Context) error) func(context.Context) error {
	return func(ctx context.Context) error {
		if view := m.View(); view.Leads {
			return unlessEvicted(round(view.Fenced(ctx)))
		}
		return nil
	}
}

// InShares turns a round of background work into one that each member does a share
// of. While members come and go, a share may be done twice or wait for the next round.
func (m *Member) InShares(round func(ctx context.Context, share, shares int) error) func(context.Context) error {
	return func(ctx context.Context) error {
		view := m.View()
		if share, seated := view.place(view.Seat.Namenode); seated {
			return unlessEvicted(round(view.Fenced(ctx), share, len(view.Members)))
		}
		return nil
	}
}

// SetHears says how many datanodes the member hears from.
func (m *Member) SetHears(datanodes int64) { m.hears.Store(datanodes) }

// AmongHearers is [Member.InShares] for work that needs to know how the datanodes are. A member
// that hears clearly fewer than another gets the share -1, which is empty.
func (m *Member) AmongHearers(round func(ctx context.Context, share, shares int) error) func(context.Context) error {
	return func(ctx context.Context) error {
		view := m.View()
		if _, seated := view.place(view.Seat.Namenode); !seated {
			return nil
		}
		var most int64
		for _, member := range view.Members {
			most = max(most, member.Hears)
		}
		hearers := slices.DeleteFunc(slices.Clone(view.Members), func(member ndbschema.Namenode) bool { return 10*member.Hears < 9*most })
		share := slices.IndexFunc(hearers, func(member ndbschema.Namenode) bool { return member.ID == view.Seat.Namenode })
		return unlessEvicted(round(view.Fenced(ctx), share, len(hearers)))
	}
}

// unlessEvicted is for work that has passed to another member, which is no failure.
func unlessEvicted(err error) error {
	if errors.Is(err, ErrEvicted) {
		return nil
	}
	return err
}

// Ring tells the other members, with the next heartbeat, that work has been queued.
func (m *Member) Ring() { m.news.Store(true) }

// Close cuts short whatever is waiting for the store. A member that has not left
// is evicted in time.
func (m *Member) Close() { m.config.Runner.Close() }
