// Zones measures a cluster in one zone, and in three with awareness of them on and off: the
// speed of metadata, and the bytes that cross zones. It prints tables, and fails if a target
// is missed. docs/benchmarks.md gives the method.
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
	launcher            systems.Launcher
	innoDB              bool
	roundTrip           time.Duration
	files, clients      int
	rounds, blockRounds int
	duration            time.Duration
}

// A setup is one side of the comparison.
type setup string

const (
	// oneZone is the unaware cluster, with no delay between its hosts.
	oneZone setup = "one zone"
	unaware setup = "three, unaware"
	aware   setup = "three, aware"
)

var setups = []setup{oneZone, unaware, aware}

type benchmark struct {
	*options
	region   *region
	database *database
	// The clusters share the hosts and the database's servers. One is idle while the other works.
	aware, unaware cluster
}

func main() { command.Main("zones", run) }

func run(ctx context.Context, args []string, dir string) (err error) {
	opts, err := parseFlags(args)
	if err != nil {
		return err
	}
	opts.launcher.Dir = dir
	b := &benchmark{options: opts, aware: cluster{name: "aware", aware: true}, unaware: cluster{name: "unaware"}}
	if b.region, err = newRegion(); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, b.region.Close()) }()
	if b.database, err = startDatabase(ctx, b.region, opts.innoDB); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, b.database.close()) }()
	for _, c := range []*cluster{&b.aware, &b.unaware} {
		defer c.stop()
		if err := b.start(ctx, c); err != nil {
			return c.namenodes.Explain(err)
		}
	}

	metadata, err := b.measureMetadata(ctx)
	if err != nil {
		return err
	}
	blocks, err := b.measureBlocks(ctx)
	if err != nil {
		return err
	}
	tables, missed := blocks.report()
	fmt.Printf("\nOn %s, with %d cores. A round trip between zones takes %v more than one within a zone.\n\n%s\n%s",
		b.database.description, runtime.NumCPU(), opts.roundTrip, metadata.report(opts), tables)
	return missed
}

// enter sets the network up for s, and returns its cluster.
func (b *benchmark) enter(s setup) *cluster {
	if s == oneZone {
		b.region.SetDelay(0)
	} else {
		b.region.SetDelay(b.roundTrip / 2)
	}
	if s == aware {
		return &b.aware
	}
	return &b.unaware
}

func parseFlags(args []string) (*options, error) {
	opts := new(options)
	flags := flag.NewFlagSet("zones", flag.ContinueOnError)
	flags.BoolVar(&opts.innoDB, "innodb", false, "use InnoDB even if NDB's programs are on PATH")
	flags.DurationVar(&opts.roundTrip, "round-trip", time.Millisecond, "what crossing zones adds to a round trip")
	flags.IntVar(&opts.files, "files", 5000, "empty files in the tree")
	flags.IntVar(&opts.clients, "clients", 63, "clients of metadata; a multiple of 9 pairs each zone equally with each namenode")
	flags.IntVar(&opts.rounds, "rounds", 6, "measured rounds of metadata in each setup")
	flags.DurationVar(&opts.duration, "duration", 2*time.Second, "length of a round of metadata, at each load")
	flags.IntVar(&opts.blockRounds, "block-rounds", 3, "rounds of writing and reading blocks in each setup")
	command.ShortFlag(flags, func() { opts.files, opts.rounds, opts.duration, opts.blockRounds = 1000, 2, time.Second, 1 })
	opts.launcher.HerdFSFlags(flags)
	if err := command.Parse(flags, args); err != nil {
		return nil, err
	}
	if slices.Min([]int{opts.files, opts.clients, opts.rounds, opts.blockRounds}) < 1 || min(opts.duration, opts.roundTrip) <= 0 {
		return nil, errors.New("-round-trip, -files, -clients, -rounds, -duration and -block-rounds must be positive")
	}
	return opts, nil
}
