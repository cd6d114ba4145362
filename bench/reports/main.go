// Reports times the block reports of a storage with a million replicas, on HerdFS and on
// Apache HDFS. It prints tables, and fails if a figure misses its target.
// docs/benchmarks.md gives the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"slices"
	"time"

	"herdfs/bench/internal/command"
	"herdfs/bench/internal/systems"
	"herdfs/internal/buckets"
)

// options are the flags.
type options struct {
	launcher  systems.Launcher
	systems   []string
	replicas  int
	rounds    int
	datanodes int
	duration  time.Duration
	pause     bool
}

// A bench is one run. Its database is nil unless MySQL is among the systems.
type bench struct {
	*options
	results
	db *systems.MySQL
}

func main() { command.Main("reports", run) }

func run(ctx context.Context, args []string, dir string) error {
	opts, err := parseFlags(args)
	if err != nil {
		return err
	}
	opts.launcher.Dir = dir
	b := &bench{options: opts}
	if slices.Contains(opts.systems, systems.OnMySQL) {
		err = opts.launcher.WithMySQL(func(db *systems.MySQL) error {
			b.db = db
			return b.run(ctx)
		})
	} else {
		err = b.run(ctx)
	}
	// What was measured before a failure is still worth seeing.
	tables, missed := report(opts, b.results)
	fmt.Print(tables)
	return errors.Join(err, missed)
}

func (b *bench) run(ctx context.Context) (err error) {
	if b.bytesPerReplica, err = b.weighDatanode(ctx); err != nil {
		return fmt.Errorf("weigh a datanode: %w", err)
	}
	if err := b.timeReports(ctx); err != nil {
		return err
	}
	for _, system := range b.systems {
		for _, n := range []int{buckets.Default.Buckets, 2 * buckets.Default.Buckets} {
			if system != systems.Apache {
				if err := b.measureRates(ctx, system, n); err != nil {
					return fmt.Errorf("%s with %d buckets: %w", system, n, err)
				}
			}
		}
	}
	log.Print("timing is over")
	return nil
}

func (b *bench) newStore(ctx context.Context, system, name string, settings systems.Settings) (*systems.Store, error) {
	if system == systems.OnMySQL {
		return b.db.NewStore(ctx, settings)
	}
	return b.launcher.NewEmbedded(ctx, name, settings)
}

func parseFlags(args []string) (*options, error) {
	all := []string{systems.Embedded, systems.OnMySQL, systems.Apache}
	opts := &options{systems: all}
	flags := flag.NewFlagSet("reports", flag.ContinueOnError)
	command.ListFlag(flags, "systems", &opts.systems, all, func(s string) string { return s })
	flags.IntVar(&opts.replicas, "replicas", 1_000_000, "replicas on the storage")
	flags.IntVar(&opts.rounds, "rounds", 3, "rounds, in each of which every kind of report is timed at least twice")
	flags.IntVar(&opts.datanodes, "datanodes", 6, "datanodes that report at once, for the rates")
	flags.DurationVar(&opts.duration, "duration", time.Second, "length of a round of the rates")
	flags.BoolVar(&opts.pause, "pause", false, "wait for a line of input between loading and timing")
	opts.launcher.HerdFSFlags(flags)
	opts.launcher.ApacheFlags(flags)
	switch err := command.Parse(flags, args); {
	case err != nil:
		return nil, err
	case opts.replicas < blocksPerFile || opts.replicas%blocksPerFile != 0:
		return nil, fmt.Errorf("-replicas must be a positive multiple of %d", blocksPerFile)
	case opts.rounds < 1 || opts.datanodes < 1 || opts.duration <= 0:
		return nil, errors.New("-rounds, -datanodes and -duration must be positive")
	}
	return opts, nil
}
