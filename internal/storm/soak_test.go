package storm

import (
	"os"
	"runtime"
	"slices"
	"testing"
)

// maxGrowth is the most that the last fifth of a soak may hold, as a multiple of the second.
const maxGrowth = 1.2

// A usage is what the process holds between two storms.
type usage struct{ heap, goroutines, descriptors int }

func measure(t *testing.T) usage {
	runtime.GC()
	runtime.GC() // A pool takes two to empty.
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	descriptors, err := os.ReadDir("/dev/fd")
	if err != nil {
		t.Fatal(err)
	}
	return usage{int(memory.HeapAlloc), runtime.NumGoroutine(), len(descriptors)}
}

// judge compares the medians of each fifth of a soak. The first is for warming up.
func judge(t *testing.T, used []usage) {
	const parts = 5
	if len(used) < parts {
		t.Fatalf("%d seeds are too few to show a trend", len(used))
	}
	for name, figure := range map[string]func(usage) int{
		"live heap, KiB": func(u usage) int { return u.heap >> 10 },
		"goroutines":     func(u usage) int { return u.goroutines },
		"descriptors":    func(u usage) int { return u.descriptors },
	} {
		var medians [parts]int
		for i := range medians {
			var part []int
			for _, u := range used[i*len(used)/parts : (i+1)*len(used)/parts] {
				part = append(part, figure(u))
			}
			slices.Sort(part)
			medians[i] = part[len(part)/2]
		}
		t.Logf("%s, by fifths: %v", name, medians)
		if float64(medians[parts-1]) > maxGrowth*float64(medians[1]) {
			t.Errorf("%s grew by more than %v times", name, maxGrowth)
		}
	}
}
