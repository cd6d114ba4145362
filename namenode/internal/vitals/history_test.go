package vitals

import (
	"testing"
	"time"

	"herdfs/namenode/internal/datanodes"
	"herdfs/ndbschema"
)

func TestAHistoryIsBoundedAndLosesNoCall(t *testing.T) {
	var h History
	const ticks = int64(3 * longestHistory / SampleInterval)
	for i := range ticks {
		// Each hour the second namenode joins anew, with its old count.
		at := time.Duration(i) * SampleInterval
		h.Note(datanodes.Roster{Now: time.Unix(0, 0).Add(at)}, []ndbschema.Namenode{{ID: 1, Calls: 10 * i}, {ID: 2 + int64(at.Hours()), Calls: 1e6}})
		if len(h.samples) >= mostSamples {
			t.Fatalf("%d samples after %v", len(h.samples), at)
		}
	}
	samples := h.Samples()
	first, last := samples[0], samples[len(samples)-1]
	span := last.At.Sub(first.At)
	if span > longestHistory || span < longestHistory-10*time.Minute || len(samples) < mostSamples/2 {
		t.Errorf("%d samples span %v", len(samples), span)
	}
	if got, want := last.Calls-first.Calls, 10*int64(span/SampleInterval); got != want {
		t.Errorf("%d calls, want %d", got, want)
	}
}
