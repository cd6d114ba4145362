// Data measures how fast a whole cluster of Apache HDFS and one of HerdFS move blocks, in
// turn, for our Go client and for Hadoop's. It prints a table, and fails if a ratio misses its
// target. docs/benchmarks.md gives the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"time"

	"herdfs/bench/internal/command"
	"herdfs/bench/internal/systems"
	"herdfs/internal/hadooptest"
)

// The systems that are measured.
const (
	apache   = systems.Apache
	embedded = systems.Embedded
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
	workloads        []workload
	streams, callers int
	mib              int64
	rounds           int
	duration, warmup time.Duration
}

func main() { command.Main("data", run) }

func run(ctx context.Context, args []string, dir string) error {
	opts, err := parseFlags(args)
	if err != nil {
		return err
	}
	opts.launcher.Dir, opts.launcher.EagerJIT = dir, true
	if opts.launcher.NativeLibrary, err = hadooptest.NativeLibrary(ctx); errors.Is(err, errors.ErrUnsupported) {
		log.Print("Hadoop runs without its native library: ", err)
	} else if err != nil {
		return err
	}
	b := &benchmark{options: opts, results: results{}}
	err = b.run(ctx)
	// What was measured before a failure is still worth seeing.
	table, missed := b.results.report(opts)
	fmt.Print(table)
	return errors.Join(err, missed)
}

func parseFlags(args []string) (*options, error) {
	opts := &options{systems: []string{apache, embedded}, clients: []string{goClient, javaClient}, workloads: workloads}
	flags := flag.NewFlagSet("data", flag.ContinueOnError)
	command.ShortFlag(flags, func() { opts.mib, opts.rounds, opts.duration, opts.warmup = 64, 1, time.Second/2, 0 })
	command.ListFlag(flags, "systems", &opts.systems, opts.systems, func(s string) string { return s })
	command.ListFlag(flags, "clients", &opts.clients, opts.clients, func(s string) string { return s })
	command.ListFlag(flags, "workloads", &opts.workloads, opts.workloads, func(w workload) string { return w.name })
	flags.IntVar(&opts.streams, "streams", 4, "threads that write or read whole files")
	flags.IntVar(&opts.callers, "callers", 8, "threads that read at random or flush")
	flags.Int64Var(&opts.mib, "mib", 160, "size of a file; one that is written with one replica is three times as large")
	flags.IntVar(&opts.rounds, "rounds", 3, "measured rounds of each kind")
	flags.DurationVar(&opts.duration, "duration", 1500*time.Millisecond, "length of a round of reads or flushes")
	flags.DurationVar(&opts.warmup, "warmup", 90*time.Second, "length of Apache's unmeasured rounds together; HerdFS gets one of each kind")
	opts.launcher.HerdFSFlags(flags)
	opts.launcher.ApacheFlags(flags)
	if err := command.Parse(flags, args); err != nil {
		return nil, err
	}
	if opts.streams < 1 || opts.callers < 1 || opts.mib < 1 || opts.rounds < 1 || opts.duration <= 0 {
		return nil, errors.New("-streams, -callers, -mib, -rounds and -duration must be positive")
	}
	return opts, nil
}
