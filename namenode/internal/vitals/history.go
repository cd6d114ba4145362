package vitals

import (
	"slices"
	"sync"
	"time"

	"herdfs/namenode/internal/datanodes"
	"herdfs/ndbschema"
)

const (
	// SampleInterval is the time between samples at first. It doubles whenever there are
	// mostSamples, until they span a day.
	SampleInterval = 2 * time.Second
	mostSamples    = 340
	longestHistory = 24 * time.Hour
)

// A Sample is the whole cluster at one moment.
type Sample struct {
	At time.Time
	// Used is the bytes on live datanodes, and Transfers the reads and writes that they are serving.
	Used, Transfers int64
	// Calls counts those of clients to any namenode, since the first sample.
	Calls int64
}

// A History is what one namenode has seen since it started, or in the last day. The zero value is
// empty. It is safe for concurrent use.
type History struct {
	mu      sync.Mutex
	samples []Sample
	// halvings is how often the interval has doubled.
	halvings int
	calls    int64
	callsOf  map[int64]int64 // by namenode
}

// Note takes a sample, if one is due.
func (h *History) Note(roster datanodes.Roster, namenodes []ndbschema.Namenode) {
	h.mu.Lock()
	defer h.mu.Unlock()
	callsOf := map[int64]int64{}
	for _, n := range namenodes { // One that joins brings the count of its earlier seats.
		if before, known := h.callsOf[n.ID]; known {
			h.calls += n.Calls - before
		}
		callsOf[n.ID] = n.Calls
	}
	h.callsOf = callsOf
	if n := len(h.samples); n > 0 && roster.Now.Sub(h.samples[n-1].At) < SampleInterval<<h.halvings {
		return
	}
	sample := Sample{At: roster.Now, Used: Space(roster).Used, Calls: h.calls}
	for _, node := range roster.Nodes {
		if roster.Fresh(node) {
			sample.Transfers += node.Transfers
		}
	}
	h.samples = append(h.samples, sample)
	for sample.At.Sub(h.samples[0].At) > longestHistory {
		h.samples = h.samples[1:]
	}
	if len(h.samples) == mostSamples {
		for i := range mostSamples / 2 {
			h.samples[i] = h.samples[2*i+1]
		}
		h.samples, h.halvings = h.samples[:mostSamples/2], h.halvings+1
	}
}

// Samples returns them in order of time.
func (h *History) Samples() []Sample {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.samples)
}
