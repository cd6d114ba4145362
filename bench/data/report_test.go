package main

import (
	"strings"
	"testing"
)

func TestCPUCountsOnlyWhereTheDiskWasTheLimit(t *testing.T) {
	opts, err := parseFlags(nil)
	if err != nil {
		t.Fatal(err)
	}
	onDisk := func(rate, servers float64) measurement {
		return measurement{rate: rate, servers: servers, diskBusy: 0.9, idle: 0.5}
	}
	plain := measurement{rate: 100, servers: 100}
	for name, tc := range map[string]struct {
		client       string
		ours, theirs measurement
		want         string
	}{
		"fast enough":           {goClient, measurement{rate: 120, servers: 100}, plain, "1.2: met"},
		"only cheap":            {goClient, measurement{rate: 119, servers: 10}, plain, "1.2: MISSED"},
		"level for Java":        {javaClient, plain, plain, "1.2: MISSED"},
		"cheap on the disk":     {goClient, onDisk(100, 70), onDisk(100, 100), "CPU 0.7: met"},
		"dear on the disk":      {goClient, onDisk(100, 71), onDisk(100, 100), "CPU 0.7: MISSED"},
		"only ours on the disk": {goClient, onDisk(100, 10), plain, "1.2: MISSED"},
		"busy cores too":        {goClient, measurement{rate: 100, servers: 10, diskBusy: 1}, onDisk(100, 100), "1.2: MISSED"},
		"a cold JVM":            {goClient, measurement{rate: 200}, measurement{rate: 100, servers: 1, compilers: 0.1}, "still compiling"},
	} {
		s := series{workloads[0], tc.client}
		text, missed := results{{embedded, s}: {tc.ours}, {apache, s}: {tc.theirs}}.report(opts)
		if !strings.Contains(text, tc.want) || (missed != nil) != strings.Contains(tc.want, "MISSED") {
			t.Errorf("%s: missed %v, and want %q in\n%s", name, missed, tc.want, text)
		}
	}
}

func TestAMisplacedPieceIsFound(t *testing.T) {
	reader := &thread{job: new(job), contents: newContents(), file: 1}
	const offset = period - stride - 10 // across the end of the period
	piece := reader.contents.at(1, offset, maxPiece)
	if err := reader.compare(piece[100:], offset+100); err != nil {
		t.Error(err)
	}
	if reader.compare(piece, offset+blockSize) == nil || reader.compare(reader.contents.at(2, offset, sample), offset) == nil {
		t.Error("a piece of another block or file passed")
	}
}
