package dal

import (
	"cmp"
	"context"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"
)

const (
	// DefaultBatchSize is the default for [Options.BatchSize].
	DefaultBatchSize = 256
	// DefaultHintRows is the default for [Options.HintRows].
	DefaultHintRows = 1 << 19

	// maxLanes is the most batches of one kind that are in the store at once.
	maxLanes = 16
)

// Options tune a [Runner]. The zero value is ready to use.
type Options struct {
	// BatchSize is the most operations in one transaction, and the most reads in
	// one round trip. At 1 each has its own, and several run side by side.
	BatchSize int
	// HintRows is the most rows remembered as hints.
	HintRows int
	// Reserve is how many bytes of a database [Runner.Replenish] holds back for when
	// it is full.
	Reserve int64
	// DiskReserve is how many bytes must be free in a [Gauge], or it counts as full.
	DiskReserve int64
	// KeepsMoments has the runner do its part for a [Moment] of a store that has no snapshots,
	// at the cost of a statement in each batch. Every runner that writes while one may be open
	// must have it.
	KeepsMoments bool
	// Log is told of panics. The default is logrus's standard logger.
	Log logrus.FieldLogger
	// Now reads the wall clock.
	Now func() time.Time
	// Vet, if set, has the last word on each update that has written something. It runs as the
	// end of the operation, so it may read rows, which stay locked as a [Fence]'s do.
	Vet func(*Tx) error
	// OnConflict, if set, is called for each batch of updates or reads that ends in
	// [ErrConflict]. The runner tries again by itself, so nobody else hears of it.
	OnConflict func(error)
	// OnBatch, if set, is called as each batch ends. The batch's operations wait for it.
	OnBatch func(Batch)
}

// A Runner runs operations on a store, and owns batching, lock order and
// retries. Any number of runners may share a store. It is safe for concurrent
// use.
type Runner struct {
	// ctx bounds the work that is done for many callers at once, which no one
	// caller may cancel.
	ctx    context.Context
	cancel context.CancelFunc

	store     Store
	local     LocalStore // store, if it is one
	batchSize int
	hooks     hooks
	vet       func(*Tx) error

	writes  queue[*job]
	markers markers
	hints   *hints
	stamps  *stamps
	counts  hintCounts
	retries atomic.Int64
	// Reads that may wait for a lock travel apart from those that never do.
	unlocked, shared *fetcher
	// So do unlocked reads of bulk rows, which may wait for a disk.
	bulk *fetcher
	// So do scans, where each is a trip to a data node that lookups would wait for. Elsewhere it is nil.
	scans *fetcher
	// latest is nil if every read gets the latest row.
	latest *fetcher

	shortage     shortage
	reserve      reserve
	diskReserve  int64
	bulkShortage bulkShortage

	keepsMoments bool
	vigil        vigil
}

// NewRunner returns a runner on a store that has the tables of [Layouts].
func NewRunner(store Store, opts Options) *Runner {
	r := &Runner{store: store, batchSize: cmp.Or(opts.BatchSize, DefaultBatchSize), hooks: hooks{opts.OnConflict, opts.OnBatch, opts.Log}, vet: opts.Vet}
	r.ctx, r.cancel = context.WithCancel(context.Background())
	r.reserve.store, r.reserve.shortage, r.diskReserve = store, &r.shortage, opts.DiskReserve
	if opts.Reserve > 0 {
		r.reserve.chunks = 1 + (opts.Reserve-1)/chunkBytes
	}
	r.markers.store, r.markers.reserve, r.markers.now, r.markers.await = store, &r.reserve, opts.Now, r.await
	r.markers.hooks = r.hooks
	if opts.Now == nil {
		r.markers.now = time.Now
	}
	if local, ok := store.(LocalStore); ok {
		r.local = local
		r.writes.lanes, r.writes.run = 1, r.runLocalBatch
		return r
	}
	r.writes.lanes, r.writes.run = maxLanes, r.runBatch
	r.hints = newHints(cmp.Or(opts.HintRows, DefaultHintRows))
	r.stamps = newStamps(store)
	r.unlocked, r.bulk, r.shared = r.newFetcher(Unlocked), r.newFetcher(Unlocked), r.newFetcher(Shared)
	r.latest = newLatestFetcher(r)
	if !showsWholeCommits(store) {
		r.scans = r.newFetcher(Unlocked)
	}
	r.keepsMoments = opts.KeepsMoments && nativeMoments(store) == nil
	return r
}

// unlockedFor returns the fetcher for a job that takes no locks.
func (r *Runner) unlockedFor(job *fetch) *fetcher {
	switch {
	case job.weight > 0:
		return r.bulk
	case len(job.ranges) > 0 && r.scans != nil:
		return r.scans
	}
	return r.unlocked
}

// SetRivals says whether other runners are writing to the store. If so, some locks
// are taken more slowly, in an order that cannot deadlock with theirs.
func (r *Runner) SetRivals(present bool) {
	if r.hints != nil {
		r.hints.rivals.Store(present)
	}
}

// Sync returns once every update that returned before the call would survive a
// restart of the whole database. Call it before acting on an update in a way
// that cannot be taken back, and then check that the update is still there, as
// [UpdateDurably] does.
func (r *Runner) Sync() error {
	return r.hooks.contain(func() error { return r.store.Sync(r.ctx) })
}

// Close cuts short the operations that are waiting for the store. It leaves the
// store open.
func (r *Runner) Close() { r.cancel() }
