package scanners

import (
	"context"
	"math/rand/v2"
	"time"

	"herdfs/datanode/internal/throttle"
)

func (b beat) scanDirectories(ctx context.Context) {
	interval := b.opts.DirectoryInterval
	if interval == 0 {
		return
	}
	// Loading the pool was a scan. The jitter spreads out nodes that started together.
	// The probe keeps a disk that has gone from passing for one that has lost its files.
	for wait := interval - rand.N(interval/2+1); throttle.Sleep(ctx, wait) == nil && b.pool.Probe(b.volume); wait = interval {
		b.adoptStrays(ctx)
		b.examineKnown(ctx)
		if !b.over(ctx) {
			b.progress.DirectoryScans.Add(1)
			b.progress.DirectoryScanAt.Store(b.opts.Now().UnixMilli())
		}
	}
}

// adoptStrays offers the pool every finalized replica on the disk.
func (b beat) adoptStrays(ctx context.Context) {
	shelves, err := b.slice.Shelves()
	if err != nil {
		b.log.WithError(err).Warn("cannot list a volume")
	}
	for _, shelf := range shelves {
		more := b.work(ctx, func() {
			found, err := b.slice.Shelf(shelf)
			if err != nil {
				b.log.WithError(err).Warn("cannot list a directory")
			}
			for _, r := range found {
				if err := b.pool.Adopt(b.volume, r); err != nil {
					b.log.WithError(err).WithField("block", r.ID).Warn("leaving alone a stray replica that cannot be adopted")
				}
			}
		})
		if !more {
			return
		}
	}
}

// examineKnown looks for the files of every replica in the index.
func (b beat) examineKnown(ctx context.Context) {
	for r := range b.pool.Snapshot(nil).Volume(b.volume) {
		more := b.work(ctx, func() {
			if b.slice.LooksWhole(r) {
				return
			}
			if err := b.pool.Examine(r.ID); err != nil {
				b.log.WithError(err).WithField("block", r.ID).Warn("a replica's files are not as they were left")
			}
		})
		if !more {
			return
		}
	}
}

// work does a step of a directory scan and rests as the duty requires. It reports
// whether the scan should go on.
func (b beat) work(ctx context.Context, step func()) bool {
	start := time.Now()
	if b.contain(ctx, func() error { step(); return nil }) != nil {
		return !b.over(ctx) // It has had its rest.
	}
	return b.allowance.nanoseconds.Take(ctx, int64(time.Since(start))) == nil && !b.over(ctx)
}
