package main

import (
	"errors"
	"runtime"
	"time"

	"herdfs/bench/internal/measure"
)

// clocks are those of everything that works during a round.
type clocks struct {
	client, servers, compilers measure.CPUClock
	dir                        string // on the disk to be watched
}

// usage is a reading of the [clocks].
type usage struct {
	at                         time.Time
	client, servers, compilers time.Duration
	machine                    measure.Machine
}

func (c clocks) read() (usage, error) {
	client, err1 := c.client()
	servers, err2 := c.servers()
	compilers, err3 := c.compilers()
	machine, err4 := measure.ReadMachine(c.dir)
	return usage{time.Now(), client, servers, compilers, machine}, errors.Join(err1, err2, err3, err4)
}

// measurement is the outcome of a round.
type measurement struct {
	rate, diskRate  float64 // MiB a second that the client moved, and that went to or from the disk
	client, servers float64 // ms of CPU for each GiB
	idle, compilers float64 // the shares of the cores that did nothing, and that JVMs' compilers took
	diskBusy        float64 // the share of the time for which the disk had work
}

func newMeasurement(moved int64, elapsed time.Duration, before, after usage) measurement {
	gib, between := float64(moved)/(1<<30), after.at.Sub(before.at).Seconds()
	cores := between * float64(runtime.NumCPU())
	return measurement{
		rate:      float64(moved) / (1 << 20) / elapsed.Seconds(),
		diskRate:  float64(after.machine.DiskBytes-before.machine.DiskBytes) / (1 << 20) / between,
		client:    (after.client - before.client).Seconds() * 1000 / gib,
		servers:   (after.servers - before.servers).Seconds() * 1000 / gib,
		idle:      (after.machine.Idle - before.machine.Idle).Seconds() / cores,
		compilers: (after.compilers - before.compilers).Seconds() / cores,
		diskBusy:  (after.machine.DiskBusy - before.machine.DiskBusy).Seconds() / between,
	}
}

// The disk is the limit if it seldom rests, while the cores often do.
const (
	busyDisk  = 0.8
	idleCores = 0.25
)

func (m measurement) diskBound() bool { return m.diskBusy >= busyDisk && m.idle >= idleCores }

// summary is the median of each figure over some rounds.
type summary struct {
	measurement
	// spread is the range of the rate, as a fraction of its median.
	spread float64
}

func summarise(rounds []measurement) summary {
	rate := func(m measurement) float64 { return m.rate }
	return summary{
		measurement: measurement{
			rate:      measure.Median(rounds, rate),
			diskRate:  measure.Median(rounds, func(m measurement) float64 { return m.diskRate }),
			client:    measure.Median(rounds, func(m measurement) float64 { return m.client }),
			servers:   measure.Median(rounds, func(m measurement) float64 { return m.servers }),
			idle:      measure.Median(rounds, func(m measurement) float64 { return m.idle }),
			compilers: measure.Median(rounds, func(m measurement) float64 { return m.compilers }),
			diskBusy:  measure.Median(rounds, func(m measurement) float64 { return m.diskBusy }),
		},
		spread: measure.Spread(rounds, rate),
	}
}
