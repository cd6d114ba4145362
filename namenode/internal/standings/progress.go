package standings

import (
	"context"
	"slices"

	"herdfs/dal"
	"herdfs/namenode/internal/datanodes"
	"herdfs/ndbschema"
)

// Progress is how far a datanode has come with its duty.
type Progress struct {
	Duty ndbschema.Duty
	// Done means that it has a duty, and may be switched off.
	Done bool
	// Drain is of the last whole survey of each of its storages.
	ndbschema.Drain
}

// ProgressOf returns the progress of each datanode of a roster that has a duty, by id.
func ProgressOf(ctx context.Context, runner *dal.Runner, roster datanodes.Roster) (map[int64]Progress, error) {
	watches := map[int64][]*ndbschema.Watch{}
	for watch, err := range ndbschema.Watches.All(ctx, runner) {
		if err != nil {
			return nil, err
		}
		watches[watch.Datanode] = append(watches[watch.Datanode], watch)
	}
	all := map[int64]Progress{}
	for _, node := range roster.Nodes {
		p := Progress{Duty: roster.Duty(node)}
		if p.Duty == ndbschema.Serve {
			continue
		}
		// Until it has sent a heartbeat, no one knows what it has.
		p.Done = len(watches[node.ID]) > 0 || roster.Dead(node)
		for _, storage := range node.Storages {
			p.Done = p.Done && slices.ContainsFunc(watches[node.ID], func(w *ndbschema.Watch) bool { return w.Storage == storage.ID })
		}
		for _, w := range watches[node.ID] {
			p.Done = p.Done && w.Duty == p.Duty && w.Cleared
			p.Drain = p.Plus(w.Last)
		}
		all[node.ID] = p
	}
	return all, nil
}
