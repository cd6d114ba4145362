package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"time"
)

// An operation is what each thread of a round does.
type operation string

const (
	write  operation = "write"  // a file of its own
	synced operation = "synced" // the same, and each block is on disk before the next begins
	read   operation = "read"   // a file, over and over
	random operation = "random" // pieces of a file, from anywhere
	hflush operation = "hflush" // adds records to a file of its own, and flushes each
)

func (op operation) writes() bool { return op != read && op != random }

// streams reports whether op goes through large files from end to end.
func (op operation) streams() bool { return op != random && op != hflush }

// piece returns the bytes of each call to the client.
func (op operation) piece() int {
	switch op {
	case random:
		return 64 << 10
	case hflush:
		return 1000
	default:
		return maxPiece
	}
}

// A workload is a kind of round.
type workload struct {
	name     string
	op       operation
	replicas int
}

var workloads = []workload{
	{"write-1", write, 1},
	{"write-3", write, 3},
	{"synced-3", synced, 3},
	{"read-1", read, 1},
	{"read-3", read, 3},
	{"random", random, 3},
	{"hflush", hflush, 3},
}

// A job is a round as a client sees it. Files are numbered from 0, and threads go round them.
type job struct {
	workload
	addr           string // of the namenode
	dir            string
	threads, files int
	size           int64         // of each file, unless it is being flushed
	length         time.Duration // of reading or flushing
}

// path names a file. Driver.java does the same.
func (j *job) path(file int) string { return fmt.Sprintf("%s/%d", j.dir, file) }

// A driver runs jobs through a client, and returns the bytes that they moved.
type driver interface {
	run(context.Context, *job) (int64, error)
	pid() int
	close() error
}

const (
	blockSize = 128 << 20
	maxPiece  = 128 << 10
	// sample is how much of each timed read is compared with what was written. The client has
	// checked all of it against its checksums.
	sample = 64
	// A file repeats after period bytes, and each starts stride bytes further on. Both are
	// prime, so no misplaced packet or block passes for the right one.
	period, stride = 1_000_003, 65_537
)

// contents are random bytes, of which every file is made.
type contents []byte

func newContents() contents {
	c := make(contents, period+maxPiece)
	_, _ = rand.Read(c[:period]) // It never fails.
	copy(c[period:], c)
	return c
}

// at returns up to maxPiece bytes of a file. Driver.java does the same.
func (c contents) at(file int, offset int64, n int) []byte {
	return c[(int64(file)*stride+offset)%period:][:n]
}
