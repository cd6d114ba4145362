package main

import "herdfs/bench/internal/measure"

// measurement is the outcome of a round. Times are in seconds.
type measurement struct {
	throughput              float64 // operations a second, the drain included
	p50, p99                float64
	serverCPU, generatorCPU float64 // for each operation
	drain                   float64
	compiling               float64 // as a share of the machine
}

// summary is the median of each figure over some rounds.
type summary struct {
	measurement
	// spread is the range of the throughput, as a fraction of its median.
	spread float64
}

func summarise(rounds []measurement) summary {
	throughput := func(m measurement) float64 { return m.throughput }
	return summary{
		measurement: measurement{
			throughput:   measure.Median(rounds, throughput),
			p50:          measure.Median(rounds, func(m measurement) float64 { return m.p50 }),
			p99:          measure.Median(rounds, func(m measurement) float64 { return m.p99 }),
			serverCPU:    measure.Median(rounds, func(m measurement) float64 { return m.serverCPU }),
			generatorCPU: measure.Median(rounds, func(m measurement) float64 { return m.generatorCPU }),
			drain:        measure.Median(rounds, func(m measurement) float64 { return m.drain }),
			compiling:    measure.Median(rounds, func(m measurement) float64 { return m.compiling }),
		},
		spread: measure.Spread(rounds, throughput),
	}
}

// paired returns the ratios of the rounds that ran one right after the other.
func paired(ours, theirs []measurement) []measurement {
	ratios := make([]measurement, min(len(ours), len(theirs)))
	for i := range ratios {
		a, b := ours[i], theirs[i]
		ratios[i] = measurement{throughput: a.throughput / b.throughput, p50: a.p50 / b.p50, p99: a.p99 / b.p99, serverCPU: a.serverCPU / b.serverCPU}
	}
	return ratios
}
