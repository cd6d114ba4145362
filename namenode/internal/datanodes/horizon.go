package datanodes

import (
	"context"

	"herdfs/dal"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/ids"
)

// A database that restarts without its last commits issues their ids again, and one datanode
// would be taken for another. So no id enters a registry before it is known to be on disk.

// maxEnrolments bounds the times that a database may lose one new row.
const maxEnrolments = 3

// A horizon has the lowest ids that may not be on disk. A row that is read after it, and
// is below it, is there for good.
type horizon struct{ datanode, storage int64 }

// above returns the horizon that has just these ids and the earlier ones below it. Either may be 0.
func above(datanode, storage int64) horizon { return horizon{datanode + 1, storage + 1} }

func (h horizon) reaches(other horizon) bool {
	return h.datanode >= other.datanode && h.storage >= other.storage
}

func (h horizon) with(other horizon) horizon {
	return horizon{max(h.datanode, other.datanode), max(h.storage, other.storage)}
}

func (r *Registry) horizon() horizon {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.onDisk
}

// vouch notes that ids are on disk. Those that other tables name are, since they come from a registry.
func (r *Registry) vouch(h horizon) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.onDisk = r.onDisk.with(h)
}

// Settle waits for the ids issued so far to reach the disk, which spares [Registry.Load] that wait.
func (r *Registry) Settle(ctx context.Context) error {
	issued, err := dal.View(ctx, r.runner, nextIDs)
	if err != nil {
		return err
	}
	return r.settle(ctx, issued)
}

// settle is [Registry.Settle], unless the ids below wanted are on disk already. So those who
// come together share a wait.
func (r *Registry) settle(ctx context.Context, wanted horizon) error {
	if err := r.settling.Take(ctx); err != nil {
		return err
	}
	defer r.settling.End()
	if r.horizon().reaches(wanted) {
		return nil
	}
	h, err := dal.UpdateDurably(ctx, r.runner, nextIDs)
	r.vouch(h)
	return err
}

func nextIDs(tx *dal.Tx) (h horizon, err error) {
	if h.datanode, err = ids.Datanodes.Next(tx); err == nil {
		h.storage, err = ids.Storages.Next(tx)
	}
	return h, err
}

// enrol repeats find, which returns the horizon of some rows, until they are there for good.
func (r *Registry) enrol(ctx context.Context, find func() (horizon, error)) error {
	for range maxEnrolments {
		known := r.horizon()
		wanted, err := find()
		if err != nil || known.reaches(wanted) {
			return err
		}
		if err := r.settle(ctx, wanted); err != nil {
			return err
		}
	}
	return fault.Busy.Errorf("the ids of a new datanode have yet to reach the database's disk")
}
