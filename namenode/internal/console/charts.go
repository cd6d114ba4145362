package console

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"herdfs/internal/text"
	"herdfs/namenode/internal/vitals"
)

// A segment is part of a bar, in percent of its length.
type segment struct{ From, Width float64 }

// meter lays parts of a whole end to end.
func meter(whole int64, parts ...int64) (segments []segment) {
	from := 0.0
	for _, part := range parts {
		width := min(percent(part, whole), 100-from)
		segments, from = append(segments, segment{from, width}), from+width
	}
	return segments
}

// A column is one of a histogram's. Height is in percent of the highest.
type column struct {
	Label  string
	Count  int64
	Height float64
}

// Top is where it begins, from above.
func (c column) Top() float64 { return 100 - c.Height }

func histogram(labels []string, counts []int64) (columns []column) {
	highest := slices.Max(counts)
	for i, n := range counts {
		c := column{Label: labels[i], Count: n}
		if n > 0 {
			c.Height = max(percent(n, highest), 2) // so that it shows
		}
		columns = append(columns, c)
	}
	return columns
}

// A chart is a line over time, in a square of 100 by 100 whose floor is zero.
type chart struct {
	Title, Latest, Ceiling string
	Span                   time.Duration
	// Points is empty until there are two.
	Points string
}

// newChart plots a figure of each sample and the one before it. unit is the factor between the
// units in which format writes it.
func newChart(title string, samples []vitals.Sample, unit float64, format func(int64) string, of func(before, s vitals.Sample) float64) chart {
	c := chart{Title: title}
	if len(samples) < 3 {
		return c
	}
	values := make([]float64, len(samples)-1)
	for i := range values {
		values[i] = of(samples[i], samples[i+1])
	}
	samples = samples[1:]
	top := ceiling(slices.Max(values), unit)
	c.Span = samples[len(samples)-1].At.Sub(samples[0].At)
	c.Latest, c.Ceiling = format(int64(math.Round(values[len(values)-1]))), format(int64(top))
	var points strings.Builder
	for i, s := range samples {
		fmt.Fprintf(&points, "%.1f,%.1f ", percent(int64(s.At.Sub(samples[0].At)), int64(c.Span)), 100-100*values[i]/top)
	}
	c.Points = points.String()
	return c
}

// ceiling returns a round number that is above n.
func ceiling(n, unit float64) float64 {
	for scale := 1.0; ; scale *= unit {
		for _, round := range []float64{1, 2, 5, 10, 20, 50, 100, 200, 500} {
			if round*scale > n {
				return round * scale
			}
		}
	}
}

func chartsOf(samples []vitals.Sample) []chart {
	return []chart{
		newChart("Space used", samples, 1024, text.Size, func(_, s vitals.Sample) float64 { return float64(s.Used) }),
		newChart("Calls a second", samples, 1000, count, func(before, s vitals.Sample) float64 {
			return float64(s.Calls-before.Calls) / s.At.Sub(before.At).Seconds()
		}),
		newChart("Reads and writes in progress", samples, 1000, count, func(_, s vitals.Sample) float64 { return float64(s.Transfers) }),
	}
}
