package monitor

import (
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"herdfs/internal/meter"
)

// prefix begins the name of every metric of ours.
const prefix = "herdfs_"

// A Page takes the metrics of one scrape. Its methods take a name without "herdfs_", the
// help, a value, and then the name and value of each label in turn.
type Page struct{ metrics chan<- prometheus.Metric }

// Gauge adds a number that may go down.
func (p Page) Gauge(name, help string, value int64, labels ...string) {
	p.add(prometheus.GaugeValue, name, help, float64(value), labels)
}

// Flag adds a gauge that is 1 or 0.
func (p Page) Flag(name, help string, set bool, labels ...string) {
	p.Gauge(name, help, One(set), labels...)
}

// Age adds a gauge of seconds.
func (p Page) Age(name, help string, age time.Duration, labels ...string) {
	p.add(prometheus.GaugeValue, name, help, age.Seconds(), labels)
}

// Counter adds a number that only rises while the node runs.
func (p Page) Counter(name, help string, value int64, labels ...string) {
	p.add(prometheus.CounterValue, name, help, float64(value), labels)
}

// Histogram adds a histogram.
func (p Page) Histogram(name, help string, r meter.Reading, labels ...string) {
	buckets, below := map[float64]uint64{}, int64(0)
	for i, bound := range r.Scale.Bounds {
		below += r.Counts[i]
		buckets[float64(bound)/r.Scale.PerUnit] = uint64(below)
	}
	p.metrics <- prometheus.MustNewConstHistogram(describe(name, help, labels), uint64(r.Count), float64(r.Sum)/r.Scale.PerUnit, buckets)
}

func (p Page) add(kind prometheus.ValueType, name, help string, value float64, labels []string) {
	p.metrics <- prometheus.MustNewConstMetric(describe(name, help, labels), kind, value)
}

// describe mends the labels' values, which are all that could make a metric invalid at run time.
func describe(name, help string, labels []string) *prometheus.Desc {
	named := prometheus.Labels{}
	for i := 0; i < len(labels); i += 2 {
		named[labels[i]] = strings.ToValidUTF8(labels[i+1], "\uFFFD")
	}
	return prometheus.NewDesc(prefix+name, help, nil, named)
}

// One returns 1 for true, and 0 for false.
func One(b bool) int64 {
	if b {
		return 1
	}
	return 0
}

// A collector declares no metrics ahead, since a scrape leaves out those that are not known.
type collector func(Page)

func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(metrics chan<- prometheus.Metric) { c(Page{metrics}) }
