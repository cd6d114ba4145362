package dal

import "context"

// UpdateDurably is [Update], but returns only once what op has read and written would
// survive a restart of the whole database. If one takes the commit, op runs again. Unlike
// an [Update], it may have taken effect whatever the error.
//
// [Runner.Sync] alone cannot tell that a restart came just before it.
func UpdateDurably[T any](ctx context.Context, r *Runner, op func(*Tx) (T, error)) (none T, _ error) {
	if r.local != nil {
		return Update(ctx, r, op)
	}
	for {
		witness := r.markers.issue()
		result, err := Update(ctx, r, func(tx *Tx) (T, error) {
			result, err := op(tx)
			markerTable.Insert(tx, &witness)
			return result, err
		})
		if err != nil {
			return none, err
		}
		switch survived, err := r.survives(ctx, witness); {
		case err != nil:
			return none, err
		case survived:
			return result, nil
		}
	}
}

// survives reports whether the commit of a marker has reached the disk.
func (r *Runner) survives(ctx context.Context, witness marker) (bool, error) {
	defer r.markers.spend(Write{Action: Delete, Key: insertMarker(witness).Key})
	if err := r.Sync(); err != nil {
		return false, err
	}
	found, err := View(ctx, r, func(tx *Tx) (*marker, error) { return markerTable.Get(tx, witness.ID) })
	return found != nil, err
}
