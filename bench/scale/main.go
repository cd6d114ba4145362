// Scale measures what a large namespace costs on the embedded store: throughput and memory as it
// grows, the time to restart, and the listing of a large directory, each beside Apache HDFS. It
// prints tables, and fails if a target is missed. docs/benchmarks.md gives the method.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"slices"
	"time"

	"herdfs/bench/internal/command"
	"herdfs/bench/internal/systems"
)

// The parts of the benchmark.
const (
	growthPart  = "growth"
	restartPart = "restart"
	listingPart = "listing"
)

// options are the flags.
type options struct {
	launcher                   systems.Launcher
	parts, systems             []string
	small, large, entries      int
	clients, rounds, mixRounds int
	duration, writing          time.Duration
	apacheGrowth               bool
	// keep holds the images, and the stores that were imported from them.
	keep, heap string
}

func main() { command.Main("scale", run) }

func run(ctx context.Context, args []string, dir string) error {
	opts, err := parseFlags(args)
	if err != nil {
		return err
	}
	opts.launcher.Dir, opts.keep = dir, cmp.Or(opts.keep, dir)
	var r results
	if err = opts.measureTrees(ctx, &r); err == nil && opts.wants(listingPart) {
		err = opts.measureListing(ctx, &r)
	}
	// What was measured before a failure is still worth seeing.
	tables, missed := r.report(opts)
	fmt.Print(tables)
	return errors.Join(err, missed)
}

func parseFlags(args []string) (*options, error) {
	opts := &options{parts: []string{growthPart, restartPart, listingPart}, systems: []string{systems.Embedded, systems.Apache}}
	flags := flag.NewFlagSet("scale", flag.ContinueOnError)
	same := func(name string) string { return name }
	command.ListFlag(flags, "parts", &opts.parts, opts.parts, same)
	command.ListFlag(flags, "systems", &opts.systems, opts.systems, same)
	flags.IntVar(&opts.small, "small", 1_000_000, "files in the small tree")
	flags.IntVar(&opts.large, "large", 10_000_000, "files in the large tree")
	flags.IntVar(&opts.entries, "entries", 1_000_000, "files in the directory that is listed")
	flags.IntVar(&opts.clients, "clients", 64, "clients, each with a connection and one call in flight")
	flags.IntVar(&opts.rounds, "rounds", 3, "restarts of each kind, and listings")
	flags.IntVar(&opts.mixRounds, "mix-rounds", 9, "measured rounds of the mix with skew; a third as many are uniform")
	flags.DurationVar(&opts.duration, "duration", time.Second, "length of a round of the mix")
	flags.DurationVar(&opts.writing, "writing", 4*time.Second, "how long clients write before a namenode is stopped")
	flags.BoolVar(&opts.apacheGrowth, "apache-growth", false, "run the mix on Apache too, which takes minutes to warm up")
	flags.StringVar(&opts.keep, "keep", "", "a `directory` in which images and imported stores are kept for the next run")
	flags.StringVar(&opts.heap, "heap", "8g", "the `size` of Apache's heap")
	command.ShortFlag(flags, func() {
		opts.small, opts.large, opts.rounds, opts.mixRounds, opts.writing = 10_000, 100_000, 1, 1, time.Second
	})
	opts.launcher.HerdFSFlags(flags)
	opts.launcher.ApacheFlags(flags)
	switch err := command.Parse(flags, args); {
	case err != nil:
		return nil, err
	case min(opts.small, opts.entries, opts.clients, opts.rounds, opts.mixRounds) < 1 || min(opts.duration, opts.writing) <= 0:
		return nil, errors.New("every count and duration must be positive")
	case opts.large <= opts.small:
		return nil, errors.New("-large must be above -small")
	}
	return opts, nil
}

func (o *options) wants(part string) bool { return slices.Contains(o.parts, part) }

// measureTrees runs the parts that need the trees. They share the servers, which take long to set up.
func (o *options) measureTrees(ctx context.Context, r *results) error {
	grows := func(s server) bool { return o.wants(growthPart) && (s.system == systems.Embedded || o.apacheGrowth) }
	restarts := func(s server) bool { return o.wants(restartPart) && s.files == o.large }
	var servers []server
	for _, system := range o.systems {
		for _, s := range []server{{system, o.small}, {system, o.large}} {
			if grows(s) || restarts(s) {
				servers = append(servers, s)
			}
		}
	}
	return o.withSubjects(ctx, servers, treeSource, func(all []*subject) error {
		those := func(wanted func(server) bool) []*subject {
			return slices.DeleteFunc(slices.Clone(all), func(s *subject) bool { return !wanted(s.server) })
		}
		if err := o.measureGrowth(ctx, those(grows), r); err != nil {
			return err
		}
		return o.measureRestarts(ctx, those(restarts), r)
	})
}
