// Metadata measures namenode operations on Apache HDFS and on HerdFS, in turn,
// with one load generator. It prints a table, and fails if a ratio misses its
// target. docs/benchmarks.md gives the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"time"

	"herdfs/bench/internal/command"
	"herdfs/bench/internal/load"
	"herdfs/bench/internal/systems"
)

// options are the flags.
type options struct {
	launcher         systems.Launcher
	systems          []string
	workloads        []load.Workload
	files, clients   int
	rounds           int
	duration, warmup time.Duration
}

func main() { command.Main("metadata", run) }

func run(ctx context.Context, args []string, dir string) error {
	opts, err := parseFlags(args)
	if err != nil {
		return err
	}
	opts.launcher.Dir = dir
	b := &benchmark{options: opts, results: results{}}
	err = b.measureSystems(ctx)
	// What was measured before a failure is still worth seeing.
	table, missed := b.results.report(opts)
	fmt.Print(table)
	return errors.Join(err, missed)
}

func parseFlags(args []string) (*options, error) {
	opts := &options{systems: []string{apache, embedded, mysql, unbatched}, workloads: load.Workloads}
	flags := flag.NewFlagSet("metadata", flag.ContinueOnError)
	command.ListFlag(flags, "systems", &opts.systems, opts.systems, func(s string) string { return s })
	command.ListFlag(flags, "workloads", &opts.workloads, opts.workloads, func(w load.Workload) string { return w.Name })
	flags.IntVar(&opts.files, "files", 200_000, "files in the tree")
	flags.IntVar(&opts.clients, "clients", 64, "clients, each with a connection and one call in flight")
	flags.IntVar(&opts.rounds, "rounds", 3, "measured rounds of each workload")
	flags.DurationVar(&opts.duration, "duration", 3*time.Second, "length of a round")
	flags.DurationVar(&opts.warmup, "warmup", time.Second, "length of each workload's unmeasured round; Apache gets several")
	opts.launcher.HerdFSFlags(flags)
	opts.launcher.ApacheFlags(flags)
	if err := command.Parse(flags, args); err != nil {
		return nil, err
	}
	if opts.files < 1 || opts.clients < 1 || opts.rounds < 1 || opts.duration <= 0 {
		return nil, errors.New("-files, -clients, -rounds and -duration must be positive")
	}
	return opts, nil
}
