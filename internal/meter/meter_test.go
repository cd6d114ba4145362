package meter

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"sync"
	"testing"
	"time"

	"herdfs/hadooprpc"
	"herdfs/internal/bubble"
)

var errMissing = fmt.Errorf("wrapped: %w", &hadooprpc.Error{Class: "java.io.FileNotFoundException"})

func TestABucketIncludesItsBound(t *testing.T) {
	h := NewHistogram(Sizes)
	for _, size := range []int64{0, 1, 2, 3, 4, 1024, 1025} {
		h.Add(size)
	}
	want := Reading{Scale: Sizes, Count: 7, Sum: 2059, Counts: [maxBuckets]int64{0: 2, 1: 1, 2: 2, 10: 1, 11: 1}}
	if got := (Reading{}).Plus(h.Read()); got != want {
		t.Errorf("got %v, want %v", got, want)
	}
	if twice := want.Plus(want); twice.Count != 14 || twice.Sum != 4118 || twice.Counts[2] != 4 {
		t.Errorf("twice that is %v", twice)
	}
	h = NewHistogram(Durations)
	if h.Add(math.MaxInt64); h.Read().Counts[len(Durations.Bounds)] != 1 {
		t.Errorf("the longest duration gave %v", h.Read())
	}
}

func TestFailuresAreCountedByBoundedKind(t *testing.T) {
	var calls Calls
	record := calls.Observe("org.apache.ClientProtocol", "create")
	record(1, 2, nil)
	record(1, 2, errMissing)
	record(1, 2, errors.New("plain"))
	record(1, 0, &hadooprpc.Error{Class: "org.Outer$Refused"})
	m := calls.Methods()[0]
	want := map[string]int64{"FileNotFoundException": 1, "IOException": 1, "Refused": 1}
	if got := m.Failures(); !maps.Equal(got, want) || m.Protocol != "ClientProtocol" || m.Served.Read().Count != 3 {
		t.Errorf("%s failed with %v and served %d; want %v and 3", m.Protocol, got, m.Served.Read().Count, want)
	}

	var callers sync.WaitGroup
	for i := range 100 {
		callers.Go(func() { record(1, 2, &hadooprpc.Error{Class: fmt.Sprint("Kind", i)}) })
	}
	callers.Wait()
	if got := m.Failures(); len(got) != maxExceptions+1 || got[OtherException] != 103-maxExceptions {
		t.Errorf("a hundred kinds gave %v", got)
	}
}

func TestMeansAreRecent(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		var means Means
		h := NewHistogram(Sizes)
		for _, step := range []struct {
			wait time.Duration
			add  []int64
			want float64
		}{{0, nil, 0}, {0, []int64{1, 3}, 2}, {time.Second, []int64{10}, 2}, {meanPeriod, []int64{20}, 15}, {time.Hour, nil, 15}} {
			time.Sleep(step.wait)
			for _, value := range step.add {
				h.Add(value)
			}
			if got := means.Of("h", h.Read()); got != step.want {
				t.Errorf("%+v: got %v", step, got)
			}
		}
	})
}

func TestRecordingDoesNotAllocate(t *testing.T) {
	record := new(Calls).Observe("p", "m")
	allocs := testing.AllocsPerRun(100, func() {
		record(time.Microsecond, time.Millisecond, nil)
		record(time.Microsecond, time.Millisecond, errMissing)
	})
	if allocs != 0 {
		t.Errorf("%v allocations", allocs)
	}
}

// Every goroutine records the same method and bucket, which is the worst case.
func BenchmarkRecord(b *testing.B) {
	for name, err := range map[string]error{"success": nil, "failure": errMissing} {
		b.Run(name, func(b *testing.B) {
			record := new(Calls).Observe("p", "m")
			b.ReportAllocs()
			b.RunParallel(func(pb *testing.PB) {
				for pb.Next() {
					record(time.Microsecond, time.Millisecond, err)
				}
			})
		})
	}
}
