package standings

import (
	"context"
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/placement"
	"herdfs/ndbschema"
)

// noteSpread stores how widely blocks are to be spread. When that grows it has every storage
// surveyed, for blocks are then misplaced though nothing has happened to them.
func (m *Monitor) noteSpread(ctx context.Context, stored map[int64]ndbschema.Standing) error {
	roster := m.Nodes.Roster()
	serving := m.serving(roster, stored)
	widest := placement.Widest(serving)
	was, err := dal.View(ctx, m.Runner, ndbschema.SpreadIn)
	if err != nil {
		return err
	}
	next := ndbschema.Spread{Key: ndbschema.Only, Zones: int64(widest.Zones), Racks: int64(widest.Racks)}
	next.Unsurveyed = was.Unsurveyed || next.Zones > max(1, was.Zones) || next.Racks > max(1, was.Racks)
	put := func(tx *dal.Tx) error {
		ndbschema.Spreads.Put(tx, &next)
		return nil
	}
	// The surveys must go by the new spread, so it is stored first.
	if next != was {
		err = m.Runner.Update(ctx, put)
	}
	if err != nil || !next.Unsurveyed {
		return err
	}
	m.Log.WithField("zones", next.Zones).Info("the cluster has gained a zone or a second rack, and every block will be checked")
	var storages []ndbschema.Storage
	for _, node := range serving {
		storages = append(storages, m.storages[node.ID]...)
	}
	if err := survey(ctx, m.Runner, storages, roster.Now); err != nil {
		return err
	}
	next.Unsurveyed = false
	return m.Runner.Update(ctx, put)
}

// serving returns the nodes that have a storage in service, or only absent.
func (m *Monitor) serving(roster datanodes.Roster, stored map[int64]ndbschema.Standing) (nodes []*datanodes.Node) {
	for _, node := range roster.Nodes {
		if slices.ContainsFunc(m.storagesOf(node), func(s ndbschema.Storage) bool { return stored[s.ID].Lasting() }) {
			nodes = append(nodes, node)
		}
	}
	return nodes
}

// NoteMove is for a datanode that is about to register. If it was last in another zone or
// rack, its storages are surveyed at a time by which every namenode is to know.
func NoteMove(ctx context.Context, runner *dal.Runner, d ndbschema.Datanode, at time.Time) error {
	was, err := dal.View(ctx, runner, func(tx *dal.Tx) (*ndbschema.Datanode, error) { return ndbschema.Datanodes.Get(tx, d.UUID) })
	if was == nil || (was.Zone == d.Zone && was.Rack == d.Rack) {
		return err
	}
	var storages []ndbschema.Storage
	for storage, err := range ndbschema.Storages.Partition(ctx, runner, was.ID) {
		if err != nil {
			return err
		}
		storages = append(storages, *storage)
	}
	return survey(ctx, runner, storages, at)
}

// survey has those of the storages that are in service surveyed from their start. The others
// will be when they return.
func survey(ctx context.Context, runner *dal.Runner, storages []ndbschema.Storage, at time.Time) error {
	for some := range slices.Chunk(storages, 256) {
		ids := make([]int64, len(some))
		for i, storage := range some {
			ids[i] = storage.ID
		}
		err := runner.Update(ctx, func(tx *dal.Tx) error {
			watches, err := ndbschema.Watches.GetAll(tx, ids)
			for i, watch := range watches {
				if watch == nil {
					ndbschema.Watches.Insert(tx, new(newWatch(change{storage: some[i]}, at)))
				} else if watch.Standing == (ndbschema.Standing{}) {
					ndbschema.Watches.Put(tx, new(newWatch(change{storage: some[i]}, at)))
				}
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}
