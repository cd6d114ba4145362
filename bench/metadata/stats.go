package main

import (
	"slices"
	"time"
)

// measurement is the outcome of a round. Times are in seconds.
type measurement struct {
	throughput              float64 // operations a second, the drain included
	p50, p99                float64
	serverCPU, generatorCPU float64 // for each operation
	drain                   float64
}

// summary is the median of each figure over some rounds.
type summary struct {
	measurement
	// spread is the range of the throughput, as a fraction of its median.
	spread float64
}

func summarise(rounds []measurement) summary {
	sorted := func(figure func(measurement) float64) []float64 {
		var values []float64
		for _, m := range rounds {
			values = append(values, figure(m))
		}
		slices.Sort(values)
		return values
	}
	rates := sorted(func(m measurement) float64 { return m.throughput })
	return summary{
		measurement: measurement{
			throughput:   median(rates),
			p50:          median(sorted(func(m measurement) float64 { return m.p50 })),
			p99:          median(sorted(func(m measurement) float64 { return m.p99 })),
			serverCPU:    median(sorted(func(m measurement) float64 { return m.serverCPU })),
			generatorCPU: median(sorted(func(m measurement) float64 { return m.generatorCPU })),
			drain:        median(sorted(func(m measurement) float64 { return m.drain })),
		},
		spread: (rates[len(rates)-1] - rates[0]) / median(rates),
	}
}

func median(sorted []float64) float64 {
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// percentile returns the least value that p percent of the values do not exceed.
func percentile(sorted []time.Duration, p int) time.Duration {
	return sorted[(len(sorted)*p+99)/100-1]
}
