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
	d, err := l.StartJavaDriver(ctx, "data", load.Owner, file, strconv.Itoa(period), strconv.Itoa(stride), strconv.Itoa(sample), strconv.Itoa(blockSize))
	if err != nil {
		return nil, err
	}
	return &javaDriver{d}, nil
}

func (d *javaDriver) pid() int { return d.PID() }

func (d *javaDriver) run(_ context.Context, j *job) (moved int64, _ error) {
	_, err := fmt.Fprintln(d.Orders, j.op, "hdfs://"+j.addr, j.dir, j.threads, j.files, j.replicas, j.op.piece(), j.size, j.length.Nanoseconds())
	if err != nil {
		return 0, fmt.Errorf("the Java driver has ended: %w", err)
	}
	if _, err := fmt.Fscanln(d.Answers, &moved); err != nil {
		return 0, fmt.Errorf("no answer from the Java driver: %w", err)
	}
	return moved, nil
}

func (d *javaDriver) close() error { return d.Close() }
