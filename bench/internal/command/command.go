// Package command is what the benchmarks share as programs.
package command

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"syscall"
)

// A Benchmark takes the program's arguments and an empty directory. It fails if
// it misses a target.
type Benchmark func(ctx context.Context, args []string, dir string) error

// Main runs a benchmark until it ends or is interrupted, and exits if it fails.
func Main(name string, benchmark Benchmark) {
	log.SetFlags(log.Ltime)
	// The generator shares its cores with the server: spend memory to save them.
	debug.SetGCPercent(800)
	if err := run(benchmark); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintf(os.Stderr, "%s: %v\n", name, err)
		os.Exit(1)
	}
}

func run(benchmark Benchmark) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	dir, err := os.MkdirTemp("", "herdfs-bench-")
	if err != nil {
		return err
	}
	return errors.Join(benchmark(ctx, os.Args[1:], dir), os.RemoveAll(dir))
}

// Parse parses arguments that must all be flags.
func Parse(flags *flag.FlagSet, args []string) error {
	err := flags.Parse(args)
	if err == nil && flags.NArg() > 0 {
		return fmt.Errorf("unexpected argument %q", flags.Arg(0))
	}
	return err
}

// ShortFlag defines -short, which calls shorten. Flags that follow it override that.
func ShortFlag(flags *flag.FlagSet, shorten func()) {
	flags.BoolFunc("short", "a brief trial, whose figures are rough; give it before other flags", func(value string) error {
		short, err := strconv.ParseBool(value)
		if short {
			shorten()
		}
		return err
	})
}

// ListFlag defines a flag that sets list to those of all that it names.
func ListFlag[T any](flags *flag.FlagSet, flagName string, list *[]T, all []T, name func(T) string) {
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
