package replicas

import (
	"runtime"
	"testing"
)

func TestMemoryPerReplica(t *testing.T) {
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before := heap()
	p := &Pool{replicas: map[int64]entry{}}
	// The map's load varies as it grows, so it is weighed all through a doubling.
	var worst int64
	for n := int64(1); n <= 250_000; n++ {
		p.adopt(1<<30+n, entry{length: n, stamp: n})
		if n >= 100_000 && n%10_000 == 0 {
			worst = max(worst, (heap()-before)/n)
		}
	}
	runtime.KeepAlive(p)
	t.Logf("at worst %d bytes a replica", worst)
	if worst > 100 {
		t.Error("that is over 100")
	}
}
