// Package meter counts what happens on request paths. Recording takes no lock and
// allocates nothing, and knows nothing of who will read the figures.
package meter

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// maxBuckets includes the last, which has no bound.
const maxBuckets = 20

// A Scale divides values among buckets.
type Scale struct {
	// Bounds are the greatest values of the buckets, ascending.
	Bounds []int64
	// PerUnit is how many make one of the unit in which they are shown.
	PerUnit float64
}

var (
	// Durations is for nanoseconds, shown as seconds.
	Durations = &Scale{PerUnit: float64(time.Second), Bounds: []int64{
		25e3, 50e3, 100e3, 250e3, 500e3, 1e6, 2.5e6, 5e6, 10e6, 25e6, 50e6, 100e6, 250e6, 500e6, 1e9, 2.5e9, 5e9, 10e9, 30e9,
	}}
	// Sizes is for counts.
	Sizes = &Scale{PerUnit: 1, Bounds: []int64{1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024}}
)

// A Histogram counts values by size.
type Histogram struct {
	scale  *Scale
	sum    atomic.Int64
	counts [maxBuckets]atomic.Int64
}

// NewHistogram returns an empty histogram.
func NewHistogram(scale *Scale) *Histogram { return &Histogram{scale: scale} }

// Add counts a value.
func (h *Histogram) Add(value int64) {
	bucket, _ := slices.BinarySearch(h.scale.Bounds, value)
	h.counts[bucket].Add(1)
	h.sum.Add(value)
}

// A Reading is what one or more histograms of a scale have counted.
type Reading struct {
	Scale      *Scale
	Count, Sum int64
	// Counts has one for each bucket.
	Counts [maxBuckets]int64
}

// Read returns the counts so far.
func (h *Histogram) Read() Reading {
	r := Reading{Scale: h.scale, Sum: h.sum.Load()}
	for i := range h.counts {
		r.Counts[i] = h.counts[i].Load()
		r.Count += r.Counts[i]
	}
	return r
}

// Plus returns the sum of two readings. The first may be zero.
func (r Reading) Plus(other Reading) Reading {
	other.Count += r.Count
	other.Sum += r.Sum
	for i, count := range r.Counts {
		other.Counts[i] += count
	}
	return other
}

// meanPeriod is that of Hadoop's metrics system.
const meanPeriod = 10 * time.Second

// Means turns readings that only grow into recent averages. The zero value is ready to use.
type Means struct {
	mu     sync.Mutex
	byName map[string]mean
}

type mean struct {
	at         time.Time
	count, sum int64
	value      float64
}

// Of returns the average of the values that came between two readings under a name, at
// least ten seconds apart. If none has come, the last average stands.
func (m *Means) Of(name string, r Reading) float64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	last := m.byName[name]
	if r.Count > last.count && time.Since(last.at) >= meanPeriod {
		if m.byName == nil {
			m.byName = map[string]mean{}
		}
		m.byName[name] = mean{time.Now(), r.Count, r.Sum, float64(r.Sum-last.sum) / float64(r.Count-last.count)}
	}
	return m.byName[name].value
}
