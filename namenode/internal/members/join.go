package members

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/namenode/internal/ids"
	"herdfs/ndbschema"
)

const (
	// maxMembers is far above the size of any cluster.
	maxMembers = 4096
	// maxPatience is the most that a member's timeout grows to, as a multiple of the
	// configured one.
	maxPatience = 5
)

// Join enters the cluster as the namenode that serves at address. It evicts at
// once any member with that address, which must have died to free it, and all
// members if no other process can be using the store.
func (m *Member) Join(ctx context.Context, address string, soleProcess bool) error {
	err := m.enter(ctx, address, m.config.Timeout, func(n *ndbschema.Namenode) bool { return soleProcess || n.Address == address })
	if err != nil {
		return err
	}
	return m.round(ctx)
}

// SetURL says where the member serves HTTP. Call it before Join.
func (m *Member) SetURL(url string) { m.row.URL = url }

// EvictionBound is ample time for a new member to evict one that is silent.
func (t Timing) EvictionBound() time.Duration { return 2 * maxPatience * t.Timeout }

// rejoin starts afresh, with none of the old seat's roles. A member that was taken
// for dead asks for more time, so that a slow one is not evicted again and again.
func (m *Member) rejoin(ctx context.Context) error {
	m.log().Warn("the database no longer has this namenode's last heartbeat; joining again")
	old := m.row
	timeout := min(timeoutOf(&old)+m.config.Timeout/2, maxPatience*m.config.Timeout)
	if m.config.Recognize != nil {
		ctx = dal.WithFence(ctx, m.config.Recognize)
	}
	return m.enter(ctx, old.Address, timeout, func(n *ndbschema.Namenode) bool { return sameMember(n, &old) })
}

// enter takes a new seat, in place of the members that it supersedes.
func (m *Member) enter(ctx context.Context, address string, timeout time.Duration, supersedes func(*ndbschema.Namenode) bool) error {
	present, err := m.list(ctx)
	if err != nil {
		return err
	}
	row := ndbschema.Namenode{
		Address: address, URL: m.row.URL, Zone: m.config.Zone, Release: m.config.Release, Schema: m.config.Schema,
		JoinedAt: m.config.Now().UnixMilli(), Timeout: timeout.Milliseconds(),
	}
	seat := ndbschema.Seat{Token: rand.Int64()}
	// Taking the id in the same transaction makes members appear in order of id.
	err = m.config.Runner.Update(ctx, func(tx *dal.Tx) (err error) {
		if _, err := m.admitted(tx); err != nil {
			return err
		}
		if row.ID, err = ids.Namenodes.Take(tx, 1); err != nil {
			return err
		}
		for i := range present {
			if supersedes(&present[i]) {
				remove(tx, present[i].ID)
			}
		}
		seat.Namenode = row.ID
		ndbschema.Namenodes.Insert(tx, &row)
		ndbschema.Seats.Insert(tx, &seat)
		return nil
	})
	if err == nil {
		m.row, m.seat = row, seat
		m.log().Info("joined the cluster")
		if slices.ContainsFunc(present, func(n ndbschema.Namenode) bool { return !supersedes(&n) && (n.Zone == "") != (row.Zone == "") }) {
			m.log().Warn("some namenodes have a zone and some have none, so they place blocks differently")
		}
	}
	return err
}

// Leave hands the member's roles on without the wait for a timeout. Run must have
// returned.
func (m *Member) Leave(ctx context.Context) error {
	if m.seat.Namenode == 0 {
		return nil
	}
	return m.config.Runner.Update(ctx, func(tx *dal.Tx) error {
		row, err := ndbschema.Namenodes.Get(tx, m.row.ID)
		if sameMember(row, &m.row) {
			remove(tx, row.ID)
		}
		return err
	})
}

func (m *Member) list(ctx context.Context) ([]ndbschema.Namenode, error) {
	return dal.View(ctx, m.config.Runner, All)
}

// All returns the members, in order of id.
func All(tx *dal.Tx) ([]ndbschema.Namenode, error) {
	return ndbschema.Namenodes.Browse(tx, nil, maxMembers)
}

func remove(tx *dal.Tx, id int64) {
	ndbschema.Namenodes.Delete(tx, id)
	ndbschema.Seats.Delete(tx, id)
}

// sameMember does not go by id alone, since a database that has restarted without
// its last commits issues an id twice.
func sameMember(stored, known *ndbschema.Namenode) bool {
	return stored != nil && stored.ID == known.ID && stored.Address == known.Address && stored.JoinedAt == known.JoinedAt
}

func timeoutOf(n *ndbschema.Namenode) time.Duration {
	return time.Duration(n.Timeout) * time.Millisecond
}

func (m *Member) log() logrus.FieldLogger { return m.config.Log.WithField("namenode", m.row.ID) }
