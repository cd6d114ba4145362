// Metadata measures namenode operations on Apache HDFS and on HerdFS, in turn,
// with one load generator. It prints a table, and fails if a ratio misses its
// target. docs/benchmarks.md gives the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"
	"time"

	"herdfs/internal/hadooptest"
)

// options are the flags.
type options struct {
	systems          []string
	workloads        []workload
	files, clients   int
	rounds           int
	duration, warmup time.Duration
	herdfs, profiles string
	herdfsSettings   map[string]string
	apacheSettings   map[string]string
}

func main() {
	log.SetFlags(log.Ltime)
	// The generator shares its cores with the server: spend memory to save them.
	debug.SetGCPercent(800)

	opts, err := parseFlags(os.Args[1:])
	if err == nil {
		ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
		err = run(ctx, opts)
		stop()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "metadata:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, opts *options) error {
	dir, err := os.MkdirTemp("", "herdfs-bench-")
	if err != nil {
		return err
	}
	b := &benchmark{options: opts, dir: dir, results: results{}}
	err = b.measureSystems(ctx)
	// What was measured before a failure is still worth seeing.
	table, missed := b.results.report(opts)
	fmt.Print(table)
	return errors.Join(err, missed, os.RemoveAll(dir))
}

func parseFlags(args []string) (*options, error) {
	opts := &options{systems: systems, workloads: workloads, herdfsSettings: map[string]string{}, apacheSettings: map[string]string{}}
	flags := flag.NewFlagSet("metadata", flag.ExitOnError)
	listFlag(flags, "systems", &opts.systems, func(s string) string { return s })
	listFlag(flags, "workloads", &opts.workloads, func(w workload) string { return w.name })
	flags.IntVar(&opts.files, "files", 200_000, "files in the tree")
	flags.IntVar(&opts.clients, "clients", 64, "clients, each with a connection and one call in flight")
	flags.IntVar(&opts.rounds, "rounds", 3, "measured rounds of each workload")
	flags.DurationVar(&opts.duration, "duration", 3*time.Second, "length of a round")
	flags.DurationVar(&opts.warmup, "warmup", time.Second, "length of each workload's unmeasured round; Apache gets several")
	flags.StringVar(&opts.herdfs, "herdfs", filepath.Join(hadooptest.Root(), "bin", "herdfs"), "the herdfs `binary`")
	flags.StringVar(&opts.profiles, "profiles", "", "a `directory` for a CPU profile of each HerdFS namenode's whole life")
	settingFlag(flags, "D", "HerdFS", opts.herdfsSettings)
	settingFlag(flags, "apache-D", "Apache HDFS", opts.apacheSettings)
	if err := flags.Parse(args); err != nil {
		return nil, err
	}
	if flags.NArg() > 0 {
		return nil, fmt.Errorf("unexpected argument %q", flags.Arg(0))
	}
	if opts.files < 1 || opts.clients < 1 || opts.rounds < 1 || opts.duration <= 0 {
		return nil, errors.New("-files, -clients, -rounds and -duration must be positive")
	}
	return opts, nil
}

// listFlag defines a flag that narrows a list to the items it names.
func listFlag[T any](flags *flag.FlagSet, flagName string, list *[]T, name func(T) string) {
	all := *list
	var names []string
	for _, item := range all {
		names = append(names, name(item))
	}
	flags.Func(flagName, "the `names` to run, from "+strings.Join(names, ","), func(value string) error {
		chosen := strings.Split(value, ",")
		for _, choice := range chosen {
			if !slices.Contains(names, choice) {
				return fmt.Errorf("unknown name %q", choice)
			}
		}
		*list = slices.DeleteFunc(slices.Clone(all), func(item T) bool { return !slices.Contains(chosen, name(item)) })
		return nil
	})
}

func settingFlag(flags *flag.FlagSet, flagName, system string, settings map[string]string) {
	flags.Func(flagName, "a `key=value` setting for "+system+"; may be repeated", func(setting string) error {
		key, value, ok := strings.Cut(setting, "=")
		if !ok {
			return errors.New("want key=value")
		}
		settings[key] = value
		return nil
	})
}
