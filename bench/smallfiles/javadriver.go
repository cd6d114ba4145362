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

// javaDriver runs jobs in one JVM, so that the same compiled code meets every system.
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
	source := filepath.Join(hadooptest.Root(), "bench", "smallfiles", "Driver.java")
	cmd, err := hadooptest.Java(ctx, "hadoop", "", append(l.JVMFlags("1g"), source, file, strconv.Itoa(starts), strconv.Itoa(stride))...)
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

func (d *javaDriver) run(_ context.Context, j *job) ([]tally, error) {
	line := fmt.Appendf(nil, "%s hdfs://%s %s %d %d", j.op, j.addr, j.dir, j.size, j.length.Nanoseconds())
	for _, files := range j.threads {
		line = fmt.Appendf(line, " %d %d", files.first, files.end)
	}
	if _, err := d.jobs.Write(append(line, '\n')); err != nil {
		return nil, fmt.Errorf("the Java driver has ended: %w", err)
	}
	tallies := make([]tally, len(j.threads))
	for i := range tallies {
		if _, err := fmt.Fscanln(d.answers, &tallies[i].files, &tallies[i].elapsed); err != nil {
			return nil, fmt.Errorf("no answer from the Java driver: %w", err)
		}
	}
	return tallies, nil
}

func (d *javaDriver) close() error { return errors.Join(d.jobs.Close(), d.cmd.Wait()) }
