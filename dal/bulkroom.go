package dal

import (
	"context"
	"errors"
	"fmt"
)

// bulkReserves is how many times its reserve a [Gauge] must have free to take bulk rows.
const bulkReserves = 4

// BulkUsage is how full the parts of a database are that bulk rows take room in.
type BulkUsage struct {
	// Memory holds metadata, [Bulk] rows, and the keys of [BulkOnDisk] rows.
	Memory Usage
	// Disk holds the rest of the [BulkOnDisk] rows.
	Disk Usage
}

// A Usage is how full something is. The zero value is of something that has no bound.
type Usage struct {
	// Name is what an operator calls it, and Remedy what to do when it is full.
	Name, Remedy string
	Used, Total  int64
}

// A BulkGauge is a database that can tell how full it is.
type BulkGauge interface {
	BulkUsage(ctx context.Context) (BulkUsage, error)
}

// Watermarks are in percent. Bulk rows are refused from high until use falls below low.
type watermarks struct{ low, high int64 }

var (
	memoryMarks = watermarks{low: 68, high: 70}
	// NDB counts free space coarsely, and runs out at what it calls 95% or so.
	diskMarks = watermarks{low: 88, high: 90}
)

// judge returns the reason to refuse bulk rows, given whether they were refused before.
func (w watermarks) judge(u Usage, refused bool) error {
	mark := w.high
	if refused {
		mark = w.low
	}
	if u.Total == 0 || 100*u.Used < mark*u.Total {
		return nil
	}
	return fmt.Errorf("%w: %s is %d%% used, and takes file data again below %d%%: %s",
		ErrBulkFull, u.Name, 100*u.Used/u.Total, w.low, u.Remedy)
}

// A bulkShortage is why a store should take no bulk rows at all, or none on disk.
type bulkShortage struct{ all, onDisk shortage }

// BulkRoom returns the reason why the store should take no more rows of a class, or nil.
// It refuses well before [Runner.Room] does, so that users' data never crowds out
// metadata. Like that, it does not ask the store: see [Runner.CheckRoom].
func (r *Runner) BulkRoom(class Class) error {
	if err := r.Room(); err != nil || class == Metadata {
		return err
	}
	if err := r.bulkShortage.all.get(); err != nil || class == Bulk {
		return err
	}
	return r.bulkShortage.onDisk.get()
}

// checkDatabase takes a database that gives no answer for full, and one that has no
// gauge for roomy.
func (s *bulkShortage) checkDatabase(ctx context.Context, store Store) {
	var usage BulkUsage
	if gauge, ok := store.(BulkGauge); ok {
		var err error
		if usage, err = gauge.BulkUsage(ctx); err != nil {
			s.all.set(fmt.Errorf("cannot tell whether the store has room for file data: %w", err))
			return
		}
	}
	s.all.set(memoryMarks.judge(usage.Memory, errors.Is(s.all.get(), ErrBulkFull)))
	s.onDisk.set(diskMarks.judge(usage.Disk, s.onDisk.get() != nil))
}

// checkDisk is for a [Gauge] that has free bytes left, and must keep reserve of them.
func (s *bulkShortage) checkDisk(free, reserve int64) {
	s.all.judgeDisk(ErrBulkFull, free, bulkReserves*reserve, reserve/marginShare)
}
