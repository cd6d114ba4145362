package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/systems"
	"herdfs/internal/hadooptest"
)

// javaDriver runs jobs in one JVM, so that the same compiled code meets both systems.
type javaDriver struct {
	cmd     *exec.Cmd
	jobs    io.WriteCloser
	answers *bufio.Reader
}

// startJava starts Driver.java, which is killed if ctx ends.
func startJava(ctx context.Context, l *systems.Launcher, c contents) (*javaDriver, error) {
	file := filepath.Join(l.Dir, "contents")
	if err := os.WriteFile(file, c, 0o644); err != nil {
		return nil, err
	}
	args := append(l.JVMFlags("1g"), filepath.Join(hadooptest.Root(), "bench", "data", "Driver.java"), file)
	for _, n := range []int{period, stride, sample, blockSize} {
		args = append(args, strconv.Itoa(n))
	}
	cmd, err := hadooptest.Java(ctx, "hadoop", "", args...)
	if err != nil {
		return nil, err
	}
	cmd.Env, cmd.Stderr = append(cmd.Environ(), "HADOOP_USER_NAME="+load.Owner), os.Stderr
	jobs, err1 := cmd.StdinPipe()
	answers, err2 := cmd.StdoutPipe()
	if err := errors.Join(err1, err2); err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	return &javaDriver{cmd, jobs, bufio.NewReader(answers)}, nil
}

func (d *javaDriver) pid() int { return d.cmd.Process.Pid }

func (d *javaDriver) run(_ context.Context, j *job) (moved int64, _ error) {
	_, err := fmt.Fprintln(d.jobs, j.op, "hdfs://"+j.addr, j.dir, j.threads, j.files, j.replicas, j.op.piece(), j.size, j.length.Nanoseconds())
	if err != nil {
		return 0, fmt.Errorf("the Java driver has ended: %w", err)
	}
	if _, err := fmt.Fscanln(d.answers, &moved); err != nil {
		return 0, fmt.Errorf("no answer from the Java driver: %w", err)
	}
	return moved, nil
}

func (d *javaDriver) close() error { return errors.Join(d.jobs.Close(), d.cmd.Wait()) }
