package quarantine

import (
	"context"
	"slices"

	"herdfs/dal"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/retries"
	"herdfs/ndbschema"
)

// Of returns a datanode's quarantine, which may be empty.
func (w *Warden) Of(ctx context.Context, datanode int64) (*ndbschema.Quarantine, error) {
	return dal.View(ctx, w.Runner, func(tx *dal.Tx) (*ndbschema.Quarantine, error) {
		ward, err := openWard(tx, datanode)
		return &ward.Quarantine, err
	})
}

// Replicas returns up to limit of a datanode's quarantined replicas in order of
// block, starting above after if that is set.
func (w *Warden) Replicas(ctx context.Context, datanode int64, after *ndbschema.QuarantineKey, limit int) ([]ndbschema.QuarantinedReplica, error) {
	return dal.View(ctx, w.Runner, func(tx *dal.Tx) ([]ndbschema.QuarantinedReplica, error) {
		return ndbschema.QuarantinedReplicas.Scan(tx, dal.Page[ndbschema.QuarantineKey]{Partition: datanode, After: after, Limit: limit})
	})
}

// Release ends the wait of a datanode's replicas of some blocks or, given none, of all
// that are in its quarantine now. It returns how many those are. The leader condemns
// them as it would have at their time.
func (w *Warden) Release(ctx context.Context, node *ndbschema.Datanode, blockIDs []int64) (int64, error) {
	// The leader may not have seen the latest arrivals, and the operator must hear of a hold.
	q, err := w.Of(ctx, node.ID)
	if err == nil {
		_, err = w.judge(ctx, q)
	}
	if err != nil {
		return 0, err
	}
	blockIDs = slices.Compact(slices.Sorted(slices.Values(blockIDs)))
	return w.once(ctx, node, func(ward *ward) (int64, error) {
		switch {
		case ward.Replicas == 0:
			return 0, fault.Failed.Errorf("datanode %s has nothing in quarantine", node.UUID)
		case ward.Held():
			return 0, fault.Failed.Errorf("datanode %s is held, because no file has a large share of its replicas; see `herdfs admin holds`", node.UUID)
		case len(blockIDs) == 0:
			ward.ReleasedThrough = ward.Admitted
			return ward.Replicas, nil
		}
		replicas, err := ward.find(blockIDs)
		for i, r := range replicas {
			if r == nil {
				return 0, fault.Failed.Errorf("datanode %s has no replica of blk_%d in quarantine", node.UUID, blockIDs[i])
			}
			r.Released = true
			ndbschema.QuarantinedReplicas.Put(ward.tx, r)
		}
		return int64(len(replicas)), err
	})
}

// ReleaseHold lets a held datanode's replicas serve the rest of their time, and returns
// how many they are. Those that come later are judged by themselves.
func (w *Warden) ReleaseHold(ctx context.Context, node *ndbschema.Datanode) (int64, error) {
	return w.once(ctx, node, func(ward *ward) (int64, error) {
		if !ward.Held() {
			return 0, fault.Failed.Errorf("datanode %s is not held", node.UUID)
		}
		ward.HeldAt, ward.HeldOutOf = 0, 0
		ward.ApprovedThrough, ward.Unapproved = ward.Admitted, 0
		return ward.Replicas, nil
	})
}

// once makes a release. A call that is resent must not release what has come in since.
func (w *Warden) once(ctx context.Context, node *ndbschema.Datanode, release func(*ward) (int64, error)) (int64, error) {
	answer, err := retries.Once(ctx, w.Runner, w.Now(), func(tx *dal.Tx) (answer retries.Answer, _ error) {
		ward, err := openWard(tx, node.ID)
		if err == nil {
			answer.Result, err = release(ward)
		}
		if err == nil {
			ward.Releases++
			ward.save()
		}
		return answer, err
	})
	return answer.Result, err
}
