// Package measure holds the benchmarks' statistics, and reads servers' use of CPU.
package measure

import (
	"slices"
	"time"
)

// Median returns the median of a figure over some rounds.
func Median[R any](rounds []R, figure func(R) float64) float64 {
	values := sorted(rounds, figure)
	return (values[(len(values)-1)/2] + values[len(values)/2]) / 2
}

// Spread returns the range of a figure over some rounds, as a fraction of its
// median.
func Spread[R any](rounds []R, figure func(R) float64) float64 {
	values := sorted(rounds, figure)
	return (values[len(values)-1] - values[0]) / Median(rounds, figure)
}

func sorted[R any](rounds []R, figure func(R) float64) []float64 {
	values := make([]float64, len(rounds))
	for i, round := range rounds {
		values[i] = figure(round)
	}
	slices.Sort(values)
	return values
}

// Percentile returns the least value that p percent of the values do not exceed.
func Percentile(sorted []time.Duration, p int) time.Duration {
	return sorted[(len(sorted)*p+99)/100-1]
}
