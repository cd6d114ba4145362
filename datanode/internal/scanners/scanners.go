// Package scanners looks for damage that no reader has met yet. The directory
// scanner compares a pool's index with its files, and the checksum scanner reads
// every replica. Both only choose what to look at and when: package replicas judges.
package scanners

import (
	"context"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/datanode/internal/replicas"
	"herdfs/datanode/internal/throttle"
	"herdfs/datanode/internal/volume"
	"herdfs/internal/panics"
)

// Options configure the scanners of a datanode.
type Options struct {
	Log logrus.FieldLogger
	Now func() time.Time

	// DirectoryInterval is the time between directory scans. Zero means none.
	DirectoryInterval time.Duration
	// DirectoryDuty is how much of each second they may spend on a volume. Zero is no limit.
	DirectoryDuty time.Duration

	// ChecksumPeriod is the least time between the starts of two rounds of the
	// checksum scanner. With zero it verifies only suspects.
	ChecksumPeriod time.Duration
	// ChecksumRate is how many bytes a second it may read from a volume. Zero is no limit.
	ChecksumRate int64
}

// Scanners scans the pools of a datanode, which share each volume's allowances.
type Scanners struct {
	opts     Options
	progress Progress

	mu         sync.Mutex
	allowances map[*volume.Volume]*allowance
}

type allowance struct {
	nanoseconds *throttle.Throttle // of directory scans
	bytes       *throttle.Throttle // of checksum scans
}

// New returns scanners that have no pool yet.
func New(opts Options) *Scanners {
	return &Scanners{opts: opts, allowances: map[*volume.Volume]*allowance{}}
}

// Run scans a pool until ctx ends.
func (s *Scanners) Run(ctx context.Context, pool *replicas.Pool) {
	pool.FollowSlices(ctx, func(ctx context.Context, i int, slice *volume.Slice) {
		b := beat{
			opts: &s.opts, progress: &s.progress, allowance: s.allowanceOf(slice.Volume), pool: pool, volume: i, slice: slice,
			log: s.opts.Log.WithFields(logrus.Fields{"pool": pool.Namespace().PoolID, "dir": slice.Volume.Dir}),
		}
		var directories sync.WaitGroup
		directories.Go(func() { b.persist(ctx, b.scanDirectories) })
		b.persist(ctx, func(ctx context.Context) { (&verifier{beat: b}).run(ctx) })
		directories.Wait()
	})
}

func (s *Scanners) allowanceOf(v *volume.Volume) *allowance {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.allowances[v] == nil {
		s.allowances[v] = &allowance{throttle.New(int64(s.opts.DirectoryDuty)), throttle.New(s.opts.ChecksumRate)}
	}
	return s.allowances[v]
}

// A beat is what one scanner goes round: a pool's share of a volume.
type beat struct {
	opts      *Options
	progress  *Progress
	log       logrus.FieldLogger
	allowance *allowance
	pool      *replicas.Pool
	volume    int
	slice     *volume.Slice
}

// panicPause keeps a scanner that panics each time from flooding the log.
const panicPause = time.Second

// contain runs a scanner or a step of one, and rests if that panics. Each replica is a step, so
// that one which always panics does not hide those after it.
func (b beat) contain(ctx context.Context, work func() error) error {
	err := panics.Contain(b.log, "a scanner", work)
	if panics.Is(err) {
		_ = throttle.Sleep(ctx, panicPause) // The caller heeds ctx.
	}
	return err
}

// persist runs a scanner, and again after each panic.
func (b beat) persist(ctx context.Context, scan func(context.Context)) {
	for ctx.Err() == nil {
		if b.contain(ctx, func() error { scan(ctx); return nil }) == nil {
			return
		}
	}
}

// over reports whether there is no more to do here.
func (b beat) over(ctx context.Context) bool { return ctx.Err() != nil || b.slice.Volume.Failed() }
