package members

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"herdfs/dal"
	"herdfs/internal/panics"
	"herdfs/ndbschema"
)

// Run beats, watches the others and evicts the silent, until ctx is done. It
// outlasts any trouble with the store, but not its replacement or an upgrade past the member.
func (m *Member) Run(ctx context.Context) {
	// An eviction waits for the locks of a frozen member, and heartbeats must not.
	silent := make(chan []ndbschema.Namenode)
	var evicting sync.WaitGroup
	defer evicting.Wait()
	defer close(silent)
	evicting.Go(func() {
		for suspects := range silent {
			panics.Survive(m.config.Log, "an eviction", func() { m.evict(ctx, suspects) })
		}
	})

	defer func() { m.contact.timer.Stop() }()
	ticker := time.NewTicker(m.config.Interval)
	defer ticker.Stop()
	for failing := false; ; {
		select {
		case <-ticker.C:
		case <-m.wake:
		case <-ctx.Done():
			return
		}
		err := panics.Contain(m.config.Log, "a heartbeat", func() error { return m.round(ctx) })
		switch {
		case ctx.Err() != nil:
			return
		case errors.Is(err, ErrReplaced), errors.Is(err, ndbschema.ErrTooOld):
			m.log().WithError(err).Error("no longer serving")
			m.view.Store(&View{Barred: err})
			return
		case err != nil && !failing:
			m.log().WithError(err).Warn("a heartbeat failed")
		}
		if failing = err != nil; failing {
			m.outages.failed = true
			continue
		}
		if suspects := m.watcher.toEvict(m.row.ID); len(suspects) > 0 {
			select {
			case silent <- suspects:
			default:
			}
		}
	}
}

// round beats once, and renews the view.
func (m *Member) round(ctx context.Context) error {
	err := m.beat(ctx)
	if errors.Is(err, ErrEvicted) {
		err = m.rejoin(ctx)
	}
	if err != nil {
		return err
	}
	now := time.Now()
	present, err := m.list(ctx)
	if err != nil {
		return err
	}
	stored, err := dal.View(ctx, m.config.Runner, m.admitted)
	if err != nil {
		return err
	}
	old, view := m.View(), &View{Seat: m.seat, Members: present, Stored: stored, expiry: now.Add(timeoutOf(&m.row))}
	m.outages = m.outages.ending(m.config.Timeout)
	view.Outages = m.outages.count
	unbroken := old.Seat == m.seat && old.Outages == view.Outages
	if view.Leads = old.Leads && unbroken; !view.Leads && len(present) > 0 && present[0].ID == m.row.ID {
		if view.Leads, err = m.holdsLowestSeat(ctx); err != nil {
			return err
		}
		if view.Leads && !old.Leads {
			m.log().Info("now the leader")
		}
	}
	if view.settled = old.settled; old.Seat.Namenode != 0 && old.Seat != m.seat {
		view.settled = now.Add(settleIntervals * m.config.Interval)
	}
	view.lost, view.peers = m.keepContact(view.expiry), m.trafficSince(old, present)
	view.InTouchSince = m.contact.since
	m.view.Store(view)
	m.watcher.observe(present, now, m.config.Interval)

	sameNews := func(a, b ndbschema.Namenode) bool { return a.ID == b.ID && (a.News == b.News || a.ID == m.row.ID) }
	if view.Leads != old.Leads || !unbroken || !slices.EqualFunc(old.Members, present, sameNews) {
		for _, bell := range m.config.Stirred {
			bell.Ring()
		}
	}
	return nil
}

// beat also counts a row that has gone back in time as an eviction: the database
// has lost commits, among them perhaps reports that this member stored.
func (m *Member) beat(ctx context.Context) error {
	hasNews := m.news.Swap(false)
	row, err := dal.Update(ctx, m.config.Runner, func(tx *dal.Tx) (*ndbschema.Namenode, error) {
		row, err := ndbschema.Namenodes.Get(tx, m.row.ID)
		if err != nil {
			return nil, err
		}
		if !sameMember(row, &m.row) || row.Beats < m.row.Beats {
			return nil, ErrEvicted
		}
		if row.Beats++; hasNews {
			row.News++
		}
		row.Calls, row.Created, row.Hears = m.calls.Load(), m.created.Load(), m.hears.Load()
		ndbschema.Namenodes.Put(tx, row)
		return row, nil
	})
	if err == nil {
		m.row = *row
	} else if hasNews {
		m.Ring()
	}
	return err
}

// holdsLowestSeat looks under locks, so every member before this one is gone for
// good, and has committed all that it ever will.
func (m *Member) holdsLowestSeat(ctx context.Context) (bool, error) {
	return dal.View(ctx, m.config.Runner, func(tx *dal.Tx) (bool, error) {
		if err := tx.RequireLocks(); err != nil {
			return false, err
		}
		lowest, err := ndbschema.Seats.Browse(tx, nil, 1)
		return len(lowest) == 1 && lowest[0] == m.seat, err
	})
}

// evict removes those of the suspects that have still not beaten.
func (m *Member) evict(ctx context.Context, suspects []ndbschema.Namenode) {
	fenced := m.View().Fenced(ctx)
	for _, suspect := range suspects {
		evicted, err := removeIfSilent(fenced, m.config.Runner, suspect)
		switch log := m.config.Log.WithField("namenode", suspect.ID).WithField("addr", suspect.Address); {
		case evicted:
			log.Warn("evicted a silent namenode")
			m.wake.Ring()
		case err != nil && ctx.Err() == nil:
			log.WithError(err).Warn("cannot evict a silent namenode yet")
		}
	}
}

func removeIfSilent(ctx context.Context, runner *dal.Runner, suspect ndbschema.Namenode) (bool, error) {
	return dal.Update(ctx, runner, func(tx *dal.Tx) (bool, error) {
		row, err := ndbschema.Namenodes.Get(tx, suspect.ID)
		silent := row != nil && *row == suspect
		if silent {
			remove(tx, row.ID)
		}
		return silent, err
	})
}
