package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strconv"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/systems"
)

type javaDriver struct{ *systems.JavaDriver }

// startJava starts Driver.java, which is killed if ctx ends.
func startJava(ctx context.Context, l *systems.Launcher, c contents) (*javaDriver, error) {
	file := filepath.Join(l.Dir, "contents")
	if err := os.WriteFile(file, c, 0o644); err != nil {
		return nil, err
	}
	d, err := l.StartJavaDriver(ctx, "smallfiles", load.Owner, file, strconv.Itoa(starts), strconv.Itoa(stride))
	if err != nil {
		return nil, err
	}
	return &javaDriver{d}, nil
}

func (d *javaDriver) pid() int { return d.PID() }

func (d *javaDriver) run(_ context.Context, j *job) ([]tally, error) {
	line := fmt.Appendf(nil, "%s hdfs://%s %s %d %d", j.op, j.addr, j.dir, j.size, j.length.Nanoseconds())
	for _, files := range j.threads {
		line = fmt.Appendf(line, " %d %d", files.first, files.end)
	}
	if _, err := d.Orders.Write(append(line, '\n')); err != nil {
		return nil, fmt.Errorf("the Java driver has ended: %w", err)
	}
	tallies := make([]tally, len(j.threads))
	for i := range tallies {
		if _, err := fmt.Fscanln(d.Answers, &tallies[i].files, &tallies[i].elapsed); err != nil {
			return nil, fmt.Errorf("no answer from the Java driver: %w", err)
		}
	}
	return tallies, nil
}

func (d *javaDriver) close() error { return d.Close() }
