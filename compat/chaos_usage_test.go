//go:build compat

package compat_test

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"text/tabwriter"
	"time"

	"github.com/prometheus/common/expfmt"
)

const (
	sampleInterval = 2 * time.Second
	// usageParts is how many equal parts a run is cut into. The first is for warming up.
	usageParts = 5
	// flatRatio bounds a figure's median in the last part, over that in the second.
	flatRatio = 1.2
)

// usageFigures are the metrics that show a leak.
var usageFigures = []struct {
	name, metric string
	unit         float64
}{
	{"resident MiB", "process_resident_memory_bytes", 1 << 20},
	{"live heap MiB", "go_gc_heap_live_bytes", 1 << 20},
	{"goroutines", "go_goroutines", 1},
	{"descriptors", "process_open_fds", 1},
}

// A usageSeries is the samples of one figure of one node, in their order.
type usageSeries struct {
	node, figure string
	samples      []float64
}

type usageTable []*usageSeries

// watchSpared samples the nodes that are never killed, until stop is called.
func (c *chaosCluster) watchSpared() (stop func() usageTable) {
	ctx, cancel := context.WithCancel(c.t.Context())
	var watchers sync.WaitGroup
	var table usageTable
	for _, n := range slices.Concat(c.nns, c.dns) {
		if !n.spared {
			continue
		}
		var own usageTable
		for _, figure := range usageFigures {
			own = append(own, &usageSeries{node: n.name, figure: figure.name})
		}
		table = append(table, own...)
		watchers.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(sampleInterval) {
				own.sample(ctx, n.httpAddr)
			}
		})
	}
	return func() usageTable {
		cancel()
		watchers.Wait()
		return table
	}
}

// sample adds a node's figures, if it gives them. One that is frozen does so when it wakes.
func (u usageTable) sample(ctx context.Context, httpAddr string) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+httpAddr+"/metrics", nil)
	if err != nil {
		return
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return
	}
	defer func() { _ = resp.Body.Close() }()                              // It has been read.
	families, _ := new(expfmt.TextParser).TextToMetricFamilies(resp.Body) // What is missing is not added.
	for i, figure := range usageFigures {
		for _, metric := range families[figure.metric].GetMetric() {
			u[i].samples = append(u[i].samples, metric.GetGauge().GetValue()/figure.unit)
		}
	}
}

// medians returns that of each part, or zeros if there are too few samples.
func (s *usageSeries) medians() (medians [usageParts]float64) {
	for i := range medians {
		if part := s.samples[i*len(s.samples)/usageParts : (i+1)*len(s.samples)/usageParts]; len(part) > 0 {
			medians[i] = slices.Sorted(slices.Values(part))[len(part)/2]
		}
	}
	return medians
}

func (s *usageSeries) growth() float64 {
	medians := s.medians()
	return medians[usageParts-1] / medians[1]
}

func (u usageTable) String() string {
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', tabwriter.AlignRight)
	rows := []string{"medians, by fifths of the run:", "\t\tsamples\t1\t2\t3\t4\t5\t5 over 2\t"}
	for _, s := range u {
		row := fmt.Sprintf("%s\t%s\t%d\t", s.node, s.figure, len(s.samples))
		for _, median := range s.medians() {
			row += fmt.Sprintf("%.3g\t", median)
		}
		rows = append(rows, fmt.Sprintf("%s%.2f\t", row, s.growth()))
	}
	_, _ = fmt.Fprintln(w, strings.Join(rows, "\n")) // A Builder takes everything.
	_ = w.Flush()
	return text.String()
}

func (u usageTable) wantFlat(t *testing.T) {
	t.Helper()
	for _, s := range u {
		switch {
		case s.medians()[1] == 0:
			t.Errorf("%s never gave its %s", s.node, s.figure)
		case s.growth() > flatRatio:
			t.Errorf("%s: %s grew by a factor of %.2f, want at most %v", s.node, s.figure, s.growth(), flatRatio)
		}
	}
}
