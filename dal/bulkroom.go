package dal

import "fmt"

// bulkReserves is how many times its reserve a [Gauge] must have free to take bulk rows.
const bulkReserves = 4

// BulkRoom returns the reason why the store should take no more rows of a class, or nil.
// It refuses well before [Runner.Room] does, so that users' data never crowds out
// metadata. Like that, it does not ask the store: see [Runner.CheckRoom].
func (r *Runner) BulkRoom(class Class) error {
	if err := r.Room(); err != nil || class == Metadata {
		return err
	}
	return r.bulkShortages[class].get()
}

// judgeDiskForBulk closes or opens both classes of a [Gauge] that has free bytes left.
func (r *Runner) judgeDiskForBulk(free int64) {
	least := bulkReserves * r.diskReserve
	enough := least + r.diskReserve/marginShare
	for _, class := range [...]Class{Bulk, BulkOnDisk} {
		switch s := &r.bulkShortages[class]; {
		case free >= enough:
			s.set(nil)
		case free < least || s.get() != nil:
			s.set(fmt.Errorf("%w: free %d MiB on its disk", ErrBulkFull, 1+(enough-free-1)>>20))
		}
	}
}
