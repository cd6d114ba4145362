package heap

import (
	"context"
	"runtime"
	"runtime/debug"
	"testing"
)

func TestGrowthPercent(t *testing.T) {
	for name, test := range map[string]struct {
		live, cached int64
		want         int
	}{
		"before the first collection": {0, 600, 100},
		"no caches":                   {500, 0, 100},
		"empty caches":                {50, 600, 100},
		"filling caches":              {400, 600, 50},
		"full caches":                 {600, 600, 33},
		"the rest counts in full":     {1000, 600, 60},
		"a heap far beyond them":      {100_000, 600, 99},
	} {
		if got := growthPercent(test.live, test.cached); got != test.want {
			t.Errorf("%s: got %d, want %d", name, got, test.want)
		}
	}
}

func TestPace(t *testing.T) {
	const size = 64 << 20
	defer debug.SetGCPercent(debug.SetGCPercent(defaultPercent))
	cache := make([]byte, size)
	defer runtime.KeepAlive(cache)
	runtime.GC()
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	paced := func(gogc string) int {
		t.Setenv("GOGC", gogc)
		Pace(ended)
		return debug.SetGCPercent(defaultPercent)
	}

	remove := AddCache(size)
	if got := paced(""); got < 33 || got > 50 {
		t.Errorf("a heap that is nearly all cache may grow by %d%%", got)
	}
	if got := paced("100"); got != defaultPercent {
		t.Errorf("despite $GOGC it may grow by %d%%", got)
	}
	remove()
	if got := paced(""); got != defaultPercent {
		t.Errorf("with no cache it may grow by %d%%", got)
	}
}
