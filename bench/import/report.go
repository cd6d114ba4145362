package main

import (
	"errors"
	"fmt"

	"herdfs/bench/internal/measure"
	"herdfs/bench/internal/table"
)

// The targets.
const (
	maxRatio     = 3
	memoryMiBCap = 1024
)

// report returns the tables, and an error for each target that is missed.
func report(files int, imageSize int64, ours, apache []round) (string, error) {
	elapsed, cpu := func(r round) float64 { return r.elapsed.Seconds() }, func(r round) float64 { return r.cpu.Seconds() }
	times := table.New("Step %s", "Seconds %.1f", "Spread %.0f%%", "CPU seconds %.1f")
	times.Add("herdfs migrate import", measure.Median(ours, elapsed), 100*measure.Spread(ours, elapsed), measure.Median(ours, cpu))
	times.Add("Apache's start", measure.Median(apache, elapsed), 100*measure.Spread(apache, elapsed), measure.Median(apache, cpu))

	ratio, memory := measure.Median(ours, elapsed)/measure.Median(apache, elapsed), 0.0
	for _, r := range ours {
		memory = max(memory, float64(r.memory)/(1<<20))
	}
	var slow, large error
	if ratio > maxRatio {
		slow = fmt.Errorf("the import takes %.2f times Apache's start, above %d", ratio, maxRatio)
	}
	if memory >= memoryMiBCap {
		large = fmt.Errorf("the import has taken %.0f MiB, not under %d", memory, memoryMiBCap)
	}
	verdicts := table.New("Ratio %.2f", "Target %s", "Peak MiB %.0f", "Target %s")
	verdicts.Add(ratio, table.Verdict(maxRatio, slow == nil), memory, table.Verdict(memoryMiBCap, large == nil))
	return fmt.Sprintf("\n%d files, in an image of %d MiB\n\n%v\n%v", files, imageSize>>20, times, verdicts), errors.Join(slow, large)
}
