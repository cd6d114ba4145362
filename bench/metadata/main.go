// Metadata measures namenode operations on Apache HDFS and on HerdFS, in turn,
// with one load generator. It prints a table, and fails if a ratio misses its
// target. docs/benchmarks.md gives the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"runtime"
	"slices"
	"time"

	"herdfs/bench/internal/command"
	"herdfs/bench/internal/load"
	"herdfs/bench/internal/systems"
)

// options are the flags.
type options struct {
	launcher         systems.Launcher
	parts, systems   []string
	workloads        []load.Workload // nil for each part's own
	files, clients   int             // 0 clients for each part's own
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
	// More threads than it can keep busy would only wake each other, on the servers' cores.
	runtime.GOMAXPROCS(max(1, runtime.NumCPU()/2))
	b := &benchmark{options: opts, results: results{rounds: map[cell][]measurement{}}}
	if err = b.measureEmbedded(ctx); err == nil {
		err = b.measureMySQL(ctx)
	}
	// What was measured before a failure is still worth seeing.
	table, missed := b.results.report(opts)
	fmt.Print(table)
	return errors.Join(err, missed)
}

func parseFlags(args []string) (*options, error) {
	opts := &options{parts: []string{busy, alone, java, onMySQL}, systems: []string{apache, embedded, mysql, unbatched}}
	flags := flag.NewFlagSet("metadata", flag.ContinueOnError)
	command.ListFlag(flags, "parts", &opts.parts, opts.parts, func(s string) string { return s })
	command.ListFlag(flags, "systems", &opts.systems, opts.systems, func(s string) string { return s })
	command.ListFlag(flags, "workloads", &opts.workloads, load.Workloads, func(w load.Workload) string { return w.Name })
	flags.IntVar(&opts.files, "files", 200_000, "files in the tree")
	flags.IntVar(&opts.clients, "clients", 0, "clients, each with a connection and one call in flight; by default 64, and 256 on MySQL")
	flags.IntVar(&opts.rounds, "rounds", 7, "measured rounds of each workload")
	flags.DurationVar(&opts.duration, "duration", time.Second, "length of a round")
	flags.DurationVar(&opts.warmup, "warmup", time.Second/2, "length of each workload's unmeasured round; a JVM gets as many as it needs")
	opts.launcher.HerdFSFlags(flags)
	opts.launcher.ApacheFlags(flags)
	if err := command.Parse(flags, args); err != nil {
		return nil, err
	}
	if opts.files < 1 || opts.clients < 0 || opts.rounds < 1 || opts.duration <= 0 {
		return nil, errors.New("-files, -clients, -rounds and -duration must be positive")
	}
	return opts, nil
}

func (o *options) workloadsOf(name string) []load.Workload {
	if o.workloads != nil {
		return o.workloads
	}
	return parts[slices.IndexFunc(parts, func(p part) bool { return p.name == name })].workloads
}
