// Package heap keeps a server's caches from costing twice their size.
//
// Between collections Go lets the heap grow by as much as is live, to pay for tracing it. Caches of
// bytes take no tracing, and have a size that an operator has chosen. So they count for only a third.
// A memory limit would do the same, but would have the collector run without pause once the rest of
// the heap came near it.
package heap

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"sync/atomic"
	"time"
)

const (
	// cacheDiscount is how many bytes of cache allow for one of growth.
	cacheDiscount = 3
	// defaultPercent is Go's own GOGC.
	defaultPercent = 100
	interval       = time.Second
)

// cached is the size of all the process's caches, when they are full.
var cached atomic.Int64

// AddCache tells of a cache that will fill to size bytes. Call remove once, when it is dropped.
func AddCache(size int64) (remove func()) {
	cached.Add(size)
	return func() { cached.Add(-size) }
}

// Pace sets the collector's pace until ctx ends. It is for a program's main package, and does
// nothing if $GOGC is set.
func Pace(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for current := defaultPercent; ; {
		metrics.Read(live)
		// Setting it stops the world for a moment.
		if percent := growthPercent(int64(live[0].Value.Uint64()), cached.Load()); percent != current {
			current = percent
			debug.SetGCPercent(percent)
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

// growthPercent returns by how much a heap may grow between collections. That is never more
// than Go would allow.
func growthPercent(live, cached int64) int {
	growth := cached/cacheDiscount + max(0, live-cached)
	if growth >= live {
		return defaultPercent
	}
	return int(defaultPercent * growth / live)
}
