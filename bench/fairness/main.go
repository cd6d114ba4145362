// Fairness times a light user beside one who just saturates a namenode, and beside one who
// floods it. It prints a table, and fails if the flood costs the light user too much.
// docs/benchmarks.md gives the method.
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
	launcher           systems.Launcher
	floods             []flood
	mysql, apart       bool
	connections, depth int
	rate, rounds       int
	duration           time.Duration
}

func main() { command.Main("fairness", run) }

func run(ctx context.Context, args []string, dir string) error {
	if len(args) == 2 && args[0] == lightArg {
		return actAsLightUser(ctx, args[1])
	}
	opts, err := parseFlags(args)
	if err != nil {
		return err
	}
	opts.launcher.Dir = dir
	if !opts.mysql {
		return opts.benchmark(ctx, "the embedded store", func(name string) (*systems.Store, error) {
			return opts.launcher.NewEmbedded(ctx, name, nil)
		})
	}
	return opts.launcher.WithMySQL(func(db *systems.MySQL) error {
		return opts.benchmark(ctx, db.Engine(), func(string) (*systems.Store, error) { return db.NewStore(ctx, nil) })
	})
}

func (opts *options) benchmark(ctx context.Context, engine string, newStore func(name string) (*systems.Store, error)) error {
	b := &benchmark{options: opts}
	defer b.stop()
	start := func() error { return b.start(ctx, newStore) }
	if opts.apart {
		together := start
		start = func() error { return apart(together) }
	}
	if err := start(); err != nil {
		return err
	}
	results, err := b.measure(ctx)
	if err != nil {
		return b.nodes.Explain(err)
	}
	table, missed := report(opts, engine, results)
	fmt.Print(table)
	return missed
}

func parseFlags(args []string) (*options, error) {
	opts := &options{floods: floods}
	flags := flag.NewFlagSet("fairness", flag.ContinueOnError)
	command.ListFlag(flags, "floods", &opts.floods, floods, func(f flood) string { return f.name })
	flags.BoolVar(&opts.mysql, "mysql", false, "use a MySQL database in place of the embedded store")
	flags.BoolVar(&opts.apart, "apart", true, "give the namenodes half of the cores, and the clients the rest")
	flags.IntVar(&opts.connections, "connections", 256, "connections of the flood")
	flags.IntVar(&opts.depth, "depth", 16, "calls in flight on each connection of a pipelined flood")
	flags.IntVar(&opts.rate, "rate", 400, "the light user's operations a second")
	flags.IntVar(&opts.rounds, "rounds", 5, "rounds of each kind")
	flags.DurationVar(&opts.duration, "duration", 1500*time.Millisecond, "length of a round")
	opts.launcher.HerdFSFlags(flags)
	if err := command.Parse(flags, args); err != nil {
		return nil, err
	}
	if min(opts.connections, opts.depth, opts.rate, opts.rounds) < 1 || opts.duration <= 0 {
		return nil, errors.New("-connections, -depth, -rate, -rounds and -duration must be positive")
	}
	return opts, nil
}
