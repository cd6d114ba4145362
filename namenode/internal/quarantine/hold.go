package quarantine

import (
	"context"

	"herdfs/dal"
	"herdfs/ndbschema"
)

// judge holds q's datanode if too much of it is quarantined. It returns how many
// replicas the datanode has, or 0 if that could not matter.
func (w *Warden) judge(ctx context.Context, q *ndbschema.Quarantine) (total int64, err error) {
	if q.Held() || q.Unapproved < w.HoldFloor {
		return 0, nil
	}
	if total, err = w.countReplicas(ctx, q.Datanode); err != nil || !w.excessive(q, total) {
		return total, err
	}
	held, err := dal.Update(ctx, w.Runner, func(tx *dal.Tx) (*ndbschema.Quarantine, error) {
		ward, err := openWard(tx, q.Datanode)
		if err != nil || ward.Held() || !w.excessive(&ward.Quarantine, total) {
			return nil, err
		}
		ward.HeldAt, ward.HeldOutOf = max(1, w.Now().UnixMilli()), max(total, ward.Replicas)
		ward.save()
		return &ward.Quarantine, nil
	})
	if held != nil {
		w.logOf(held).WithField("out_of", held.HeldOutOf).Error("datanode held: no file has a large share of its replicas, so the store may " +
			"have lost metadata. None of them will be deleted until an operator runs `herdfs admin holds release`")
	}
	return total, err
}

// countReplicas returns how many a datanode has reported. It reads no replica's row.
func (w *Warden) countReplicas(ctx context.Context, datanode int64) (n int64, _ error) {
	for storage, err := range ndbschema.Storages.Partition(ctx, w.Runner, datanode) {
		if err != nil {
			return 0, err
		}
		for bucket, err := range ndbschema.BucketHashes.Partition(ctx, w.Runner, storage.ID) {
			if err != nil {
				return 0, err
			}
			n += bucket.Replicas
		}
	}
	return n, nil
}
