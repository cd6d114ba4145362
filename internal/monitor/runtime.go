package monitor

import (
	"cmp"
	"math"
	"regexp"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"herdfs/internal/jmx"
	"herdfs/internal/version"
)

// goCollector adds the live heap to the usual figures, which all swing with the garbage.
func goCollector() prometheus.Collector {
	liveHeap := collectors.GoRuntimeMetricsRule{Matcher: regexp.MustCompile(`^/gc/heap/live:bytes$`)}
	return collectors.NewGoCollector(collectors.WithGoCollectorRuntimeMetrics(liveHeap))
}

// jvmMetrics are those of Go's runtime, for the whole process.
type jvmMetrics struct {
	jmx.Tags
	ProcessName                                  jmx.Service `json:"tag.ProcessName"`
	MemHeapUsedM, MemHeapCommittedM, MemHeapMaxM jmx.Float
	GcCount, GcTimeMillis                        int64
}

func (m *monitor) jvmMetrics() jmx.Bean {
	return jmx.Source(m.Service, "JvmMetrics", func() jvmMetrics {
		var gc debug.GCStats
		debug.ReadGCStats(&gc)
		used := mebibytes("/memory/classes/heap/objects:bytes")
		bean := jvmMetrics{
			Tags: m.tags("jvm"), ProcessName: m.Service, GcCount: gc.NumGC, GcTimeMillis: gc.PauseTotal.Milliseconds(),
			MemHeapUsedM:      used,
			MemHeapCommittedM: used + mebibytes("/memory/classes/heap/unused:bytes") + mebibytes("/memory/classes/heap/free:bytes"),
			MemHeapMaxM:       -1, // Java's word for no limit
		}
		if limit := debug.SetMemoryLimit(-1); limit != math.MaxInt64 { // That only reads it.
			bean.MemHeapMaxM = jmx.Float(limit) / (1 << 20)
		}
		return bean
	})
}

func mebibytes(name string) jmx.Float {
	sample := []metrics.Sample{{Name: name}}
	metrics.Read(sample)
	return jmx.Float(sample[0].Value.Uint64()) / (1 << 20)
}

type runtimeBean struct{ StartTime, Uptime int64 }

func (m *monitor) runtime() jmx.Bean {
	return jmx.NewBean("java.lang:type=Runtime", "sun.management.RuntimeImpl", func() runtimeBean {
		return runtimeBean{StartTime: m.Started.UnixMilli(), Uptime: time.Since(m.Started).Milliseconds()}
	})
}

// Versions are the attributes that say what a node runs.
type Versions struct{ Version, SoftwareVersion string }

// VersionsOf puts the release of Hadoop whose protocols a node speaks where scripts look for
// Hadoop's, and HerdFS's commit where they look for a revision.
func VersionsOf(hadoop string) Versions {
	return Versions{Version: hadoop + ", r" + cmp.Or(version.Read().Commit, "unknown"), SoftwareVersion: hadoop}
}
