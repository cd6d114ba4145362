package reports

import (
	"context"
	"slices"
	"time"

	"herdfs/dal"
	"herdfs/internal/turn"
	"herdfs/namenode/internal/datanodes"
	"herdfs/ndbschema"
)

// hashesPerCount bounds the rows that one call of [Recorder.Holdings] reads.
const hashesPerCount = 64_000

// A Holding is what a datanode has reported of its working volumes.
type Holding struct {
	Replicas int64
	// ReportedAt is when the last whole report of any of them ended, in milliseconds, or 0.
	ReportedAt int64
	counted    time.Time
}

// holdings are the last that were counted, by datanode.
type holdings struct {
	counting turn.Lock
	last     map[int64]Holding
}

// Holdings returns those of some datanodes, by id. Counting reads every bucket's hash, so a call
// counts only so many nodes, beginning with those that have waited longest. The rest keep their last
// count, or are left out if they have none.
func (r *Recorder) Holdings(ctx context.Context, nodes []*datanodes.Node) (map[int64]Holding, error) {
	h := &r.holdings
	if err := h.counting.Take(ctx); err != nil {
		return nil, err
	}
	defer h.counting.End()
	if h.last == nil {
		h.last = map[int64]Holding{}
	}
	byWait := func(a, b *datanodes.Node) int { return h.last[a.ID].counted.Compare(h.last[b.ID].counted) }
	found, budget := map[int64]Holding{}, hashesPerCount
	for _, node := range slices.SortedFunc(slices.Values(nodes), byWait) {
		if budget > 0 {
			holding, err := dal.View(ctx, r.runner, func(tx *dal.Tx) (Holding, error) { return r.holding(tx, node) })
			if err != nil {
				return nil, err
			}
			holding.counted = time.Now()
			h.last[node.ID] = holding
			budget -= len(node.Storages) * r.Buckets()
		}
		if holding, known := h.last[node.ID]; known {
			found[node.ID] = holding
		}
	}
	return found, nil
}

func (l Ledger) holding(tx *dal.Tx, node *datanodes.Node) (holding Holding, _ error) {
	for _, s := range node.Storages {
		stored, err := ndbschema.Storages.Get(tx, s.StorageKey)
		if err != nil {
			return holding, err
		}
		hashes, err := l.hashes(tx, s.ID)
		if err != nil {
			return holding, err
		}
		for _, bucket := range hashes {
			holding.Replicas += bucket.Replicas
		}
		if stored != nil {
			holding.ReportedAt = max(holding.ReportedAt, stored.ReportedAt)
		}
	}
	return holding, nil
}
