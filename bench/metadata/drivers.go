package main

import (
	"context"
	"errors"
	"os"
	"os/user"
	"time"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/systems"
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

// withJava lends use Hadoop's client. Its own user is the superuser.
func withJava(ctx context.Context, l *systems.Launcher, use func(driver) error) error {
	me, err := user.Current()
	if err != nil {
		return err
	}
	jvm, err := l.StartJavaDriver(ctx, "metadata", me.Username, load.Owner)
	if err != nil {
		return err
	}
	err = use(driver{jvm.PID(), func(ctx context.Context, s *server, w load.Workload, d time.Duration) (func() (load.Round, error), error) {
		if err := s.clients.Prepare(ctx, w, d/2); err != nil { // It is the slower at deleting.
			return nil, err
		}
		return s.clients.Delegate(load.Delegate{Orders: jvm.Orders, Answers: jvm.Answers}, s.Addr, w, d)
	}})
	return errors.Join(err, jvm.Close())
}
