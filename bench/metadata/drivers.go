package main

import (
	"bufio"
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/systems"
	"herdfs/internal/hadooptest"
)

// A driver is a process that makes a part's calls.
type driver struct {
	pid int
	// ready does what comes before a round, and returns the round itself.
	ready func(context.Context, *server, load.Workload, time.Duration) (func() (load.Round, error), error)
}

func flatOut() driver {
	return driver{os.Getpid(), func(ctx context.Context, s *server, w load.Workload, d time.Duration) (func() (load.Round, error), error) {
		run := func() (load.Round, error) { return s.clients.Load(ctx, w.Step, load.Schedule{Length: d}) }
		return run, s.clients.Prepare(ctx, w, d)
	}}
}

// oneByOne gets through few operations, and needs little time for a steady median.
func oneByOne() driver {
	return driver{os.Getpid(), func(ctx context.Context, s *server, w load.Workload, d time.Duration) (func() (load.Round, error), error) {
		d /= 4
		run := func() (load.Round, error) { return s.clients.OneByOne(ctx, w.Step, d) }
		return run, s.clients.Prepare(ctx, w, d)
	}}
}

// withJava lends use one JVM, so that the same compiled code meets every system.
func withJava(ctx context.Context, l *systems.Launcher, use func(driver) error) error {
	source := filepath.Join(hadooptest.Root(), "bench", "metadata", "Driver.java")
	cmd, err := hadooptest.Java(ctx, "hadoop", "", append(l.JVMFlags("1g"), source, load.Owner)...)
	if err != nil {
		return err
	}
	return withDelegate(cmd, func(delegate load.Delegate) error {
		return use(driver{cmd.Process.Pid, func(ctx context.Context, s *server, w load.Workload, d time.Duration) (func() (load.Round, error), error) {
			if err := s.clients.Prepare(ctx, w, d/2); err != nil { // It is the slower at deleting.
				return nil, err
			}
			return s.clients.Delegate(delegate, s.Addr, w, d)
		}})
	})
}

func withDelegate(cmd *exec.Cmd, use func(load.Delegate) error) error {
	cmd.Stderr = os.Stderr
	orders, err1 := cmd.StdinPipe()
	answers, err2 := cmd.StdoutPipe()
	if err := errors.Join(err1, err2); err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	err := use(load.Delegate{Orders: orders, Answers: bufio.NewReader(answers)})
	return errors.Join(err, orders.Close(), cmd.Wait())
}
