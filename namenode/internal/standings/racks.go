package standings

import (
	"context"
	"maps"
	"slices"

	"herdfs/dal"
	"herdfs/ndbschema"
)

// noteRacks has every storage surveyed when the cluster gains a second rack. Its blocks
// are then misplaced, though nothing has happened to them.
func (m *Monitor) noteRacks(ctx context.Context, stored map[int64]ndbschema.Standing) error {
	roster, racks := m.Nodes.Roster(), map[string]bool{}
	var serving []ndbschema.Storage
	for _, storage := range slices.Concat(slices.Collect(maps.Values(m.storages))...) {
		if stored[storage.ID] == (ndbschema.Standing{}) {
			serving, racks[roster.Find(storage.Datanode).Rack] = append(serving, storage), true
		}
	}
	several := len(racks) > 1
	spread, err := dal.View(ctx, m.Runner, func(tx *dal.Tx) (*ndbschema.Spread, error) { return ndbschema.Spreads.Get(tx, ndbschema.Only) })
	if err != nil || several == (spread != nil && spread.Several) {
		return err
	}
	if several {
		m.Log.Info("the cluster has gained a second rack, and every block will be checked")
		for some := range slices.Chunk(serving, 256) {
			err := m.Runner.Update(ctx, func(tx *dal.Tx) error {
				for _, storage := range some {
					ndbschema.Watches.Put(tx, new(newWatch(change{storage: storage}, roster.Now)))
				}
				return nil
			})
			if err != nil {
				return err
			}
		}
	}
	return m.Runner.Update(ctx, func(tx *dal.Tx) error {
		ndbschema.Spreads.Put(tx, &ndbschema.Spread{Key: ndbschema.Only, Several: several})
		return nil
	})
}
