package dal

import (
	"context"
	"fmt"
	"sync/atomic"
)

// A store needs room even to delete: a delete adds rows that queue work and record
// its outcome. So a runner keeps some in reserve. Once nothing else is left,
// [Runner.Room] turns away the operations that can wait, and the others live on
// the reserve.

// marginShare keeps a [Gauge] from going back and forth. Once full, it counts as full
// until it has room for its reserve and for one part in marginShare more.
const marginShare = 4

// A Gauge is a [LocalStore] that can tell how much room it has.
type Gauge interface {
	// Free returns how many more bytes the store can take. It may be negative.
	Free() (int64, error)
}

// A shortage is the reason why a store counts as full, if it does.
type shortage struct{ reason atomic.Pointer[error] }

func (s *shortage) set(reason error) { s.reason.Store(&reason) }

func (s *shortage) get() error {
	if reason := s.reason.Load(); reason != nil {
		return *reason
	}
	return nil
}

// judgeDisk begins a shortage when less than least is free, and ends it once margin is
// free as well.
func (s *shortage) judgeDisk(kind error, free, least, margin int64) {
	switch enough := least + margin; {
	case free >= enough:
		s.set(nil)
	case free < least || s.get() != nil:
		s.set(fmt.Errorf("%w: free %d MiB on its disk", kind, 1+(enough-free-1)>>20))
	}
}

// Room returns an error that wraps [ErrFull] while the store is down to its
// reserve. An operation that need not work then calls it first, inside [Update],
// and returns the error. It does not ask the store: see [Runner.CheckRoom].
func (r *Runner) Room() error { return r.shortage.get() }

// CheckRoom brings [Runner.Room] and [Runner.BulkRoom] up to date with the store, and
// with what other runners have found. Call it every second or so.
func (r *Runner) CheckRoom(ctx context.Context) error {
	if r.local == nil {
		defer r.bulkShortage.checkDatabase(ctx, r.store)
		return r.reserve.check(ctx, r)
	}
	gauge, ok := r.local.(Gauge)
	if !ok {
		return nil
	}
	free, err := gauge.Free()
	if err != nil {
		return err
	}
	r.bulkShortage.checkDisk(free, r.diskReserve)
	r.shortage.judgeDisk(ErrFull, free, r.diskReserve, r.diskReserve/marginShare)
	return nil
}

// Replenish adds to the reserve of a database, and ends a shortage once there is
// room again. Call it every second or so, on one of the runners that share a store.
func (r *Runner) Replenish(ctx context.Context) error {
	if r.local != nil {
		return nil
	}
	return r.reserve.replenish(ctx)
}
