package main

import (
	"errors"
	"runtime"
	"time"

	"herdfs/bench/internal/measure"
)

// clocks are those of everything that runs during a round.
type clocks struct{ client, namenode, datanodes, compilers, others measure.CPUClock }

// usage is a reading of the [clocks].
type usage struct {
	at                                             time.Time
	client, namenode, datanodes, compilers, others time.Duration
}

func (c clocks) read() (usage, error) {
	client, err1 := c.client()
	namenode, err2 := c.namenode()
	datanodes, err3 := c.datanodes()
	compilers, err4 := c.compilers()
	others, err5 := c.others()
	return usage{time.Now(), client, namenode, datanodes, compilers, others}, errors.Join(err1, err2, err3, err4, err5)
}

// measurement is the outcome of a round. Times are in seconds.
type measurement struct {
	rate                        float64 // files a second, the drain included
	drain                       float64
	client, namenode, datanodes float64 // CPU for each file
	compilers, others           float64 // the shares of the machine that JVMs' compilers and idle systems took
}

func newMeasurement(files int, timed, drain time.Duration, before, after usage) measurement {
	n, machine := float64(files), after.at.Sub(before.at).Seconds()*float64(runtime.NumCPU())
	return measurement{
		rate:      n / timed.Seconds(),
		drain:     drain.Seconds(),
		client:    (after.client - before.client).Seconds() / n,
		namenode:  (after.namenode - before.namenode).Seconds() / n,
		datanodes: (after.datanodes - before.datanodes).Seconds() / n,
		compilers: (after.compilers - before.compilers).Seconds() / machine,
		others:    (after.others - before.others).Seconds() / machine,
	}
}

func (m measurement) serverCPU() float64 { return m.namenode + m.datanodes }

// summary is the median of each figure over some rounds, but the worst of others.
type summary struct {
	measurement
	// spread is the range of the rate, as a fraction of its median.
	spread float64
}

func summarise(rounds []measurement) summary {
	rate := func(m measurement) float64 { return m.rate }
	s := summary{
		measurement: measurement{
			rate:      measure.Median(rounds, rate),
			drain:     measure.Median(rounds, func(m measurement) float64 { return m.drain }),
			client:    measure.Median(rounds, func(m measurement) float64 { return m.client }),
			namenode:  measure.Median(rounds, func(m measurement) float64 { return m.namenode }),
			datanodes: measure.Median(rounds, func(m measurement) float64 { return m.datanodes }),
			compilers: measure.Median(rounds, func(m measurement) float64 { return m.compilers }),
		},
		spread: measure.Spread(rounds, rate),
	}
	for _, m := range rounds {
		s.others = max(s.others, m.others)
	}
	return s
}
