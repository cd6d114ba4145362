// Ring measures routing by the ring: what moves when a namenode joins, how fast shared
// directories are written, and how warm the hints are after a take-over. It prints tables,
// and fails if a target is missed. docs/benchmarks.md gives the method.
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
	"herdfs/bench/internal/systems"
)

// options are the flags.
type options struct {
	launcher                 systems.Launcher
	parts                    []part
	namenodes, clients, dirs int
	workingSet, computed     int
	rounds, takeovers        int
	duration                 time.Duration
}

// A part is one of the measurements. Each starts namenodes of its own.
type part struct {
	name string
	run  func(*benchmark, context.Context) (reporter, error)
}

var parts = []part{
	{"join", (*benchmark).measureJoins},
	{"writes", (*benchmark).measureWrites},
	{"takeover", (*benchmark).measureTakeovers},
}

// A reporter returns Markdown, and an error that lists the targets missed.
type reporter interface {
	report(*options) (_ string, missed error)
}

type benchmark struct {
	*options
	store *systems.Store
	set   workingSet // nil until it has been built
}

func main() { command.Main("ring", run) }

func run(ctx context.Context, args []string, dir string) error {
	opts, err := parseFlags(args)
	if err != nil {
		return err
	}
	opts.launcher.Dir = dir
	return opts.launcher.WithMySQL(func(db *systems.MySQL) error {
		store, err := db.NewStore(ctx, nil)
		if err != nil {
			return err
		}
		b := &benchmark{options: opts, store: store}
		var all error
		text := fmt.Sprintf("\nOn %s, with %d cores.\n", db.Engine(), runtime.NumCPU())
		defer func() { fmt.Print(text) }() // after the log, and even if a later part fails
		for _, p := range opts.parts {
			r, err := p.run(b, ctx)
			if err != nil {
				return errors.Join(all, fmt.Errorf("%s: %w", p.name, err))
			}
			tables, missed := r.report(opts)
			text, all = text+"\n"+tables, errors.Join(all, missed)
		}
		return all
	})
}

func parseFlags(args []string) (*options, error) {
	opts := &options{parts: parts}
	flags := flag.NewFlagSet("ring", flag.ContinueOnError)
	command.ListFlag(flags, "parts", &opts.parts, parts, func(p part) string { return p.name })
	flags.IntVar(&opts.namenodes, "namenodes", 3, "namenodes that take the writes, that one more joins, and that outlive one more")
	flags.IntVar(&opts.clients, "clients", 96, "clients that write, each with one call in flight")
	flags.IntVar(&opts.dirs, "directories", 8, "directories that the writers share")
	flags.IntVar(&opts.rounds, "rounds", 7, "measured rounds of writes by each routing")
	flags.DurationVar(&opts.duration, "duration", 3*time.Second, "length of a round of writes")
	flags.IntVar(&opts.workingSet, "working-set", 4000, "directories in use during a join or a take-over")
	flags.IntVar(&opts.takeovers, "takeovers", 3, "take-overs with warm neighbours, and as many without")
	flags.IntVar(&opts.computed, "computed", 20, "clusters of each size whose joins are computed")
	command.ShortFlag(flags, func() {
		opts.rounds, opts.duration, opts.workingSet, opts.takeovers, opts.computed = 2, time.Second, 2000, 1, 1
	})
	opts.launcher.HerdFSFlags(flags)
	if err := command.Parse(flags, args); err != nil {
		return nil, err
	}
	if slices.Min([]int{opts.namenodes, opts.clients, opts.dirs, opts.rounds, opts.takeovers, opts.computed}) < 1 || opts.duration <= 0 {
		return nil, errors.New("-namenodes, -clients, -directories, -rounds, -duration, -takeovers and -computed must be positive")
	}
	if opts.workingSet < minWorkingSet {
		return nil, fmt.Errorf("-working-set must be at least %d", minWorkingSet)
	}
	return opts, nil
}
