// Contention has several namenodes on one MySQL database create files in the same
// few directories, and in private ones, in turn. It prints a table, and fails if
// sharing costs too much or a lock times out. docs/benchmarks.md gives the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"time"

	"herdfs/bench/internal/command"
	"herdfs/bench/internal/systems"
)

// options are the flags.
type options struct {
	launcher                 systems.Launcher
	namenodes, clients, dirs int
	rounds                   int
	duration                 time.Duration
}

func main() { command.Main("contention", run) }

func run(ctx context.Context, args []string, dir string) error {
	opts, err := parseFlags(args)
	if err != nil {
		return err
	}
	opts.launcher.Dir = dir
	return opts.launcher.WithMySQL(func(db *systems.MySQL) error {
		c := &cluster{options: opts, db: db}
		defer c.stop()
		if err := c.start(ctx); err != nil {
			return err
		}
		r, err := c.measure(ctx)
		if err != nil {
			return c.nodes.Explain(err)
		}
		table, missed := r.report(opts, db.Engine())
		fmt.Print(table)
		if err := c.provokeTimeout(ctx); err != nil {
			return errors.Join(missed, c.nodes.Explain(fmt.Errorf("check that a lock timeout is counted: %w", err)))
		}
		return missed
	})
}

func parseFlags(args []string) (*options, error) {
	opts := new(options)
	flags := flag.NewFlagSet("contention", flag.ContinueOnError)
	flags.IntVar(&opts.namenodes, "namenodes", 3, "namenode processes")
	flags.IntVar(&opts.clients, "clients", 96, "clients, each with a connection to one namenode and one call in flight")
	flags.IntVar(&opts.dirs, "directories", 8, "directories that the clients share")
	flags.IntVar(&opts.rounds, "rounds", 7, "measured rounds of each kind")
	flags.DurationVar(&opts.duration, "duration", 3*time.Second, "length of a round")
	opts.launcher.HerdFSFlags(flags)
	if err := command.Parse(flags, args); err != nil {
		return nil, err
	}
	if opts.namenodes < 1 || opts.dirs < 1 || opts.rounds < 1 || opts.duration <= 0 {
		return nil, errors.New("-namenodes, -directories, -rounds and -duration must be positive")
	}
	if opts.clients < opts.namenodes {
		return nil, errors.New("-clients must be at least -namenodes")
	}
	return opts, nil
}
