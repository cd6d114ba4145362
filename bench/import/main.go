// Import times `herdfs migrate import` beside the start of Apache's namenode from the same
// image. It prints a table, and fails if the ratio or the memory misses its target.
// docs/benchmarks.md gives the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"herdfs/bench/internal/command"
	"herdfs/bench/internal/load"
	"herdfs/bench/internal/measure"
	"herdfs/bench/internal/systems"
)

// options are the flags.
type options struct {
	launcher      systems.Launcher
	files, rounds int
}

// A round is one import, or one start.
type round struct {
	elapsed, cpu time.Duration
	// memory is the most that an import had resident.
	memory int64
}

func main() { command.Main("import", run) }

func run(ctx context.Context, args []string, dir string) error {
	opts, err := parseFlags(args)
	if err != nil {
		return err
	}
	opts.launcher.Dir = dir
	source := filepath.Join(dir, "source")
	size, err := writeImage(source, opts.files)
	if err != nil {
		return err
	}
	results, err := measure.InTurn([]string{systems.Embedded, systems.Apache}, opts.rounds, func(system string, n int) (r round, err error) {
		if system == systems.Apache {
			r, err = opts.startApache(ctx, source)
		} else {
			r, err = opts.runImport(ctx, source)
		}
		log.Printf("%s, round %d: %.1f s", system, n+1, r.elapsed.Seconds())
		return r, errors.Join(err, os.RemoveAll(filepath.Join(dir, system)))
	})
	if err != nil {
		return err
	}
	table, missed := report(opts.files, size, measure.Of(systems.Embedded, results), measure.Of(systems.Apache, results))
	fmt.Print(table)
	return missed
}

func parseFlags(args []string) (*options, error) {
	opts := new(options)
	flags := flag.NewFlagSet("import", flag.ContinueOnError)
	flags.IntVar(&opts.files, "files", 2_000_000, "files in the image")
	flags.IntVar(&opts.rounds, "rounds", 3, "rounds of each system")
	opts.launcher.HerdFSFlags(flags)
	opts.launcher.ApacheFlags(flags)
	switch err := command.Parse(flags, args); {
	case err != nil:
		return nil, err
	case opts.files < 1 || opts.rounds < 1:
		return nil, errors.New("-files and -rounds must be positive")
	}
	return opts, nil
}

func (o *options) runImport(ctx context.Context, source string) (round, error) {
	began := time.Now()
	store, usage, err := o.launcher.ImportEmbedded(ctx, systems.Embedded, source)
	if err != nil {
		return round{}, err
	}
	r := round{time.Since(began), usage.CPU, usage.Memory}
	namenode, err := o.launcher.StartHerdFS(ctx, systems.Embedded, store, nil)
	if err != nil {
		return r, err
	}
	defer namenode.Stop()
	return r, o.count(ctx, namenode)
}

func (o *options) startApache(ctx context.Context, source string) (r round, _ error) {
	namenode, elapsed, err := o.launcher.StartApacheFrom(ctx, systems.Apache, source)
	if err != nil {
		return r, err
	}
	defer namenode.Stop()
	r.elapsed = elapsed
	if r.cpu, err = namenode.CPU()(); err != nil {
		return r, err
	}
	return r, o.count(ctx, namenode)
}

// count checks that a namenode serves all the files.
func (o *options) count(ctx context.Context, namenode *systems.Namenode) error {
	g, err := load.NewGenerator(ctx, nil, 1, load.Direct(namenode.Addr))
	if err != nil {
		return err
	}
	defer g.Close()
	if err := g.Superuser.CheckFiles("/", o.files); err != nil {
		return namenode.Explain(err)
	}
	return nil
}
