// Smallfiles measures how many small files a second are written to and read from Apache
// HDFS and HerdFS, in turn, by our Go client and by Hadoop's. It prints a table, and fails
// if a ratio misses its target. docs/benchmarks.md gives the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"strconv"
	"time"

	"herdfs/bench/internal/command"
	"herdfs/bench/internal/systems"
)

// The systems that are measured.
const (
	apache   = systems.Apache
	embedded = systems.Embedded
	mysql    = systems.OnMySQL
	// freeing is the embedded store with no grace period. It shows what it costs to free the
	// replicas of the files that have moved.
	freeing = "embedded-freeing"
)

// The clients.
const (
	goClient   = "go"
	javaClient = "java"
)

// options are the flags.
type options struct {
	launcher         systems.Launcher
	systems, clients []string
	sizes            []int // in KB
	threads, rounds  int
	duration, warmup time.Duration
}

func main() { command.Main("smallfiles", run) }

func run(ctx context.Context, args []string, dir string) error {
	opts, err := parseFlags(args)
	if err != nil {
		return err
	}
	opts.launcher.Dir, opts.launcher.EagerJIT = dir, true
	b := &benchmark{options: opts, results: results{}}
	err = b.run(ctx)
	// What was measured before a failure is still worth seeing.
	table, missed := b.results.report(opts)
	fmt.Print(table)
	return errors.Join(err, missed)
}

func parseFlags(args []string) (*options, error) {
	opts := &options{systems: []string{apache, embedded, freeing, mysql}, clients: []string{goClient, javaClient}, sizes: []int{1, judgedKB, largestKB}}
	flags := flag.NewFlagSet("smallfiles", flag.ContinueOnError)
	command.ListFlag(flags, "systems", &opts.systems, opts.systems, func(s string) string { return s })
	command.ListFlag(flags, "clients", &opts.clients, opts.clients, func(s string) string { return s })
	command.ListFlag(flags, "sizes", &opts.sizes, opts.sizes, strconv.Itoa)
	flags.IntVar(&opts.threads, "threads", 32, "threads of a client, each with one file under way")
	flags.IntVar(&opts.rounds, "rounds", 3, "measured rounds of each kind")
	flags.DurationVar(&opts.duration, "duration", 3*time.Second, "length of a round of writes; one of reads takes half")
	flags.DurationVar(&opts.warmup, "warmup", 180*time.Second, "length of Apache's unmeasured rounds together; the others get a twentieth")
	opts.launcher.HerdFSFlags(flags)
	opts.launcher.ApacheFlags(flags)
	if err := command.Parse(flags, args); err != nil {
		return nil, err
	}
	if opts.threads < 1 || opts.rounds < 1 || opts.duration <= 0 {
		return nil, errors.New("-threads, -rounds and -duration must be positive")
	}
	return opts, nil
}
