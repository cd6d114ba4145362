// Scaleout puts more and more namenodes on one MySQL database, each with as many clients, and
// counts what an operation asks of the database. It prints a table, and fails if rows or lock
// waits do not stay flat, or if many writes share a row. docs/benchmarks.md gives the method.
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
	launcher                  systems.Launcher
	namenodes, clients, files int
	rounds                    int
	duration                  time.Duration
}

func main() { command.Main("scaleout", run) }

func run(ctx context.Context, args []string, dir string) error {
	opts, err := parseFlags(args)
	if err != nil {
		return err
	}
	opts.launcher.Dir = dir
	return opts.launcher.WithMySQL(func(db *systems.MySQL) error {
		r, err := measureAll(ctx, opts, db)
		if err != nil {
			return err
		}
		table, missed := r.report(opts, db.Engine())
		fmt.Print(table)
		return missed
	})
}

func parseFlags(args []string) (*options, error) {
	opts := new(options)
	flags := flag.NewFlagSet("scaleout", flag.ContinueOnError)
	command.ShortFlag(flags, func() { opts.namenodes, opts.files, opts.rounds, opts.duration = 2, 5000, 1, time.Second })
	flags.IntVar(&opts.namenodes, "namenodes", 8, "the most namenode processes, which double from 1")
	flags.IntVar(&opts.clients, "clients", 32, "clients of each namenode, each with a connection and one call in flight")
	flags.IntVar(&opts.files, "files", 50_000, "files in the tree")
	flags.IntVar(&opts.rounds, "rounds", 3, "measured rounds of each mix")
	flags.DurationVar(&opts.duration, "duration", 2*time.Second, "length of a round")
	opts.launcher.HerdFSFlags(flags)
	if err := command.Parse(flags, args); err != nil {
		return nil, err
	}
	if opts.clients < 1 || opts.files < 1 || opts.rounds < 1 || opts.duration <= 0 {
		return nil, errors.New("-clients, -files, -rounds and -duration must be positive")
	}
	if opts.namenodes < 2 {
		return nil, errors.New("-namenodes must be at least 2")
	}
	return opts, nil
}

// sizes returns the numbers of namenodes that are measured.
func (o *options) sizes() (sizes []int) {
	for n := 1; n < o.namenodes; n *= 2 {
		sizes = append(sizes, n)
	}
	return append(sizes, o.namenodes)
}
