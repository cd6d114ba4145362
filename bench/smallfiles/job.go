package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"time"
)

// An operation is what is done to each file of a round.
type operation string

const (
	write operation = "write"
	read  operation = "read"
)

// A job is a round as a client sees it. Each thread has a directory of its own, with files
// numbered from 0. It does at least one, and begins no more once length has passed.
type job struct {
	op      operation
	addr    string // of the namenode
	dir     string
	size    int
	length  time.Duration
	threads []span
}

// A span is the files of a thread. It begins at first, and a reader goes back to 0 at end.
type span struct{ first, end int }

// path names a file. Driver.java does the same.
func (j *job) path(thread, n int) string { return fmt.Sprintf("%s/%d", threadDir(j.dir, thread), n) }

func threadDir(dir string, thread int) string { return fmt.Sprintf("%s/%d", dir, thread) }

// A tally is what a thread did, and when it ended.
type tally struct {
	files   int
	elapsed time.Duration
}

// A driver runs jobs through a client. A read fails unless it gets exactly the file's contents.
type driver interface {
	run(context.Context, *job) ([]tally, error)
	pid() int
	close() error
}

// contents are random bytes, of which each file has a part.
type contents []byte

// A file starts stride bytes after the one before, modulo starts. The two have no common
// factor, so that many files differ, and neighbours do not overlap for a store to compress.
const (
	starts = 1 << 24
	stride = largestKB<<10 + 1
)

func newContents() contents {
	c := make(contents, starts+largestKB<<10)
	_, _ = rand.Read(c) // It never fails.
	return c
}

// of returns a file's bytes. Driver.java does the same.
func (c contents) of(j *job, thread, n int) []byte {
	start := int64(n*len(j.threads)+thread) * stride % starts
	return c[start:][:j.size]
}
