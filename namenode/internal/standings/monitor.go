// Package standings decides which storages count: those that are not lost, and whose
// datanodes the operator has not asked to leave.
//
// Each namenode hears heartbeats for itself, and may hear none. So only the leader judges,
// and all go by what it stores.
package standings

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/members"
	"herdfs/ndbschema"
)

// roundsPerReading is how many rounds go by one reading of the storages, if none finds a change.
const roundsPerReading = 20

// A Monitor keeps the watches in step with heartbeats and host lists.
type Monitor struct {
	Runner *dal.Runner
	Nodes  *datanodes.Registry
	Member *members.Member
	Log    logrus.FieldLogger
	// ZoneGrace is how long a datanode may be silent while its zone is absent.
	ZoneGrace time.Duration

	storages map[int64][]ndbschema.Storage // by datanode
	absences map[string]absence            // by zone
	rounds   int
}

// A change is a storage's new standing.
type change struct {
	storage ndbschema.Storage
	ndbschema.Standing
}

// Round is for the leader.
func (m *Monitor) Round(ctx context.Context) error {
	stored := map[int64]ndbschema.Standing{}
	for watch, err := range ndbschema.Watches.All(ctx, m.Runner) {
		if err != nil {
			return err
		}
		stored[watch.Storage] = watch.Standing
	}
	if m.rounds++; m.storages != nil && m.rounds%roundsPerReading != 0 {
		switch changes, err := m.judge(ctx, stored); {
		case err != nil:
			return err
		case len(changes) == 0:
			return m.noteSpread(ctx, stored)
		}
	}
	if err := errors.Join(m.Nodes.RefreshHostRules(ctx), m.readStorages(ctx)); err != nil {
		return err
	}
	changes, err := m.judge(ctx, stored)
	for _, ofNode := range changes {
		err = errors.Join(err, m.store(ctx, ofNode))
	}
	return err
}

func (m *Monitor) readStorages(ctx context.Context) error {
	storages := map[int64][]ndbschema.Storage{}
	var strangers []int64
	roster := m.Nodes.Roster()
	for s, err := range ndbschema.Storages.All(ctx, m.Runner) {
		if err != nil {
			return err
		}
		if storages[s.Datanode] = append(storages[s.Datanode], *s); roster.Find(s.Datanode) == nil {
			strangers = append(strangers, s.Datanode)
		}
	}
	if m.storages = storages; len(strangers) > 0 {
		return m.Nodes.Meet(ctx, strangers)
	}
	return nil
}

// judge returns the changes for each datanode that has any.
func (m *Monitor) judge(ctx context.Context, stored map[int64]ndbschema.Standing) (changes [][]change, _ error) {
	roster := m.Nodes.Roster()
	m.noteAbsences(roster, m.serving(roster, stored))
	for _, node := range roster.Nodes {
		var ofNode []change
		for _, storage := range m.storagesOf(node) {
			c, was := change{storage: storage}, stored[storage.ID]
			lost, err := m.isLost(ctx, roster, node, storage, was.Lost)
			if err != nil {
				return nil, err
			}
			c.Standing = ndbschema.Standing{Lost: lost, Duty: roster.Duty(node)}
			if c.Absent = lost && c.Duty == ndbschema.Serve && m.excused(roster, node, was); c.Standing != was {
				ofNode = append(ofNode, c)
			}
		}
		if len(ofNode) > 0 {
			changes = append(changes, ofNode)
		}
	}
	return changes, nil
}

// storagesOf returns all that a node has ever had.
func (m *Monitor) storagesOf(node *datanodes.Node) []ndbschema.Storage {
	for _, s := range node.Storages {
		if !slices.ContainsFunc(m.storages[node.ID], func(known ndbschema.Storage) bool { return known.ID == s.ID }) {
			m.storages[node.ID] = append(m.storages[node.ID], s.Storage)
		}
	}
	return m.storages[node.ID]
}

// isLost changes its mind only on evidence. A namenode that has just started has none.
func (m *Monitor) isLost(ctx context.Context, roster datanodes.Roster, node *datanodes.Node, storage ndbschema.Storage, was bool) (bool, error) {
	view := m.Member.View()
	switch {
	case node.Beating && roster.Fresh(node):
		return node.Storage(storage.ID) == nil, nil
	case was || !roster.Dead(node):
		return was, nil
	case roster.Now.Sub(view.InTouchSince) < roster.Timeouts.Stale:
		return false, nil // It may be this namenode that was away.
	}
	// An owner lets go of a datanode that it does not hear.
	owner, err := dal.View(ctx, m.Runner, func(tx *dal.Tx) (*ndbschema.Ownership, error) { return ndbschema.Ownerships.Get(tx, node.ID) })
	return owner == nil || owner.Namenode == view.Seat.Namenode || !view.Has(owner.Namenode), err
}

// store changes the standings of one datanode's storages together, and starts their surveys.
func (m *Monitor) store(ctx context.Context, changes []change) error {
	roster := m.Nodes.Roster()
	err := m.Runner.Update(ctx, func(tx *dal.Tx) error {
		for _, c := range changes {
			next := newWatch(c, roster.Now)
			old, err := ndbschema.Watches.Get(tx, next.Storage)
			if err != nil {
				return err
			}
			// A node that has been let go may be switched off, and on again.
			if old != nil && old.Duty == next.Duty {
				next.Last, next.Cleared = old.Last, old.Cleared
			}
			ndbschema.Watches.Put(tx, &next)
		}
		return nil
	})
	if err != nil {
		return err
	}
	for _, c := range changes {
		node := roster.Find(c.storage.Datanode)
		log := m.Log.WithFields(logrus.Fields{"datanode": node.UUID, "ip": node.IP, "dead": roster.Dead(node), "storage": c.storage.UUID, "duty": dutyNames[c.Duty]})
		if c.Lost && !c.Absent && c.Duty == ndbschema.Serve {
			log.Warn("a volume is lost, and its replicas will be replaced")
		} else {
			log.WithFields(logrus.Fields{"lost": c.Lost, "absent": c.Absent}).Info("a volume's standing has changed")
		}
	}
	return nil
}

// newWatch returns one whose survey is due.
func newWatch(c change, now time.Time) ndbschema.Watch {
	return ndbschema.Watch{Storage: c.storage.ID, Datanode: c.storage.Datanode, Standing: c.Standing, Since: now.UnixMilli(), DueAt: now.UnixMilli()}
}

var dutyNames = map[ndbschema.Duty]string{ndbschema.Serve: "serve", ndbschema.Decommission: "decommission", ndbschema.Maintenance: "maintenance"}
