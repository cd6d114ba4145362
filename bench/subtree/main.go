// Subtree renames and deletes a big tree beside other clients, on HerdFS and on
// Apache HDFS. It prints a table, and fails if a ratio of HerdFS's misses its
// target. docs/benchmarks.md gives the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"time"

	"herdfs/bench/internal/command"
	"herdfs/bench/internal/systems"
	"herdfs/internal/logging"
	"herdfs/internal/mysqltest"
)

// options are the flags.
type options struct {
	launcher      systems.Launcher
	systems       []string
	files         int
	clients, rate int
	duration      time.Duration
	retakes       int
}

func main() { command.Main("subtree", run) }

func run(ctx context.Context, args []string, dir string) error {
	opts, err := parseFlags(args)
	if err != nil {
		return err
	}
	opts.launcher.Dir = dir
	var results []result
	for _, system := range opts.systems {
		s := &subject{options: opts, result: result{system: system}}
		err = errors.Join(err, s.run(ctx))
		// What was measured before a failure is still worth seeing.
		if len(s.trials) > 0 {
			results = append(results, s.result)
		}
		if ctx.Err() != nil {
			break
		}
	}
	table, missed := report(opts, results)
	fmt.Print(table)
	return errors.Join(err, missed)
}

func parseFlags(args []string) (*options, error) {
	opts := &options{systems: []string{systems.Embedded, systems.Apache}}
	if os.Getenv(mysqltest.EnvStore) != "" {
		opts.systems[0] = systems.OnMySQL
	}
	flags := flag.NewFlagSet("subtree", flag.ContinueOnError)
	all := []string{systems.Embedded, systems.OnMySQL, systems.Apache}
	command.ListFlag(flags, "systems", &opts.systems, all, func(s string) string { return s })
	flags.IntVar(&opts.files, "files", 1_000_000, "files in the tree")
	flags.IntVar(&opts.clients, "clients", 32, "other clients, each with a connection and one call in flight")
	flags.IntVar(&opts.rate, "rate", 2000, "operations a second of the other clients together; 0 for as many as they can")
	flags.DurationVar(&opts.duration, "duration", 3*time.Second, "length of an undisturbed round, and the least of the disturbed one")
	flags.IntVar(&opts.retakes, "retakes", 2, "further trees to measure if the first misses a target")
	opts.launcher.HerdFSFlags(flags)
	opts.launcher.ApacheFlags(flags)
	switch err := command.Parse(flags, args); {
	case err != nil:
		return nil, err
	case opts.files < logging.ReclaimedAtLeast:
		return nil, fmt.Errorf("-files must be at least %d, for a namenode to log the end of reclaiming", logging.ReclaimedAtLeast)
	case opts.clients < 1 || opts.duration <= 0:
		return nil, errors.New("-clients and -duration must be positive")
	case opts.rate < 0 || opts.retakes < 0:
		return nil, errors.New("-rate and -retakes must not be negative")
	}
	return opts, nil
}
