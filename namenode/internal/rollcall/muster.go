package rollcall

import (
	"context"
	"slices"

	"herdfs/namenode/internal/datanodes"
	"herdfs/ndbschema"
)

// A Muster counts the datanodes that have registered. Those that died before they had reported
// all their volumes are in neither count.
type Muster struct {
	Reported, Awaited int64
}

// Muster goes by the store, since a datanode reports only to its owner.
func (c *Caller) Muster(ctx context.Context) (m Muster, _ error) {
	var ids []int64
	for node, err := range ndbschema.Datanodes.All(ctx, c.Runner) {
		if err != nil {
			return m, err
		}
		ids = append(ids, node.ID)
	}
	roster := c.Nodes.Roster()
	if slices.ContainsFunc(ids, func(id int64) bool { return roster.Find(id) == nil }) {
		if err := c.Nodes.Meet(ctx, ids); err != nil {
			return m, err
		}
		roster = c.Nodes.Roster()
	}
	reported := map[int64]bool{} // by storage
	for storage, err := range ndbschema.Storages.All(ctx, c.Runner) {
		if err != nil {
			return m, err
		}
		reported[storage.ID] = storage.ReportedIn != 0
	}
	for _, node := range roster.Nodes {
		switch {
		case len(node.Storages) > 0 && !slices.ContainsFunc(node.Storages, func(s datanodes.Storage) bool { return !reported[s.ID] }):
			m.Reported++
		case !roster.Dead(node):
			m.Awaited++
		}
	}
	return m, nil
}
