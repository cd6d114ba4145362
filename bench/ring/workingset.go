package main

import (
	"context"
	"fmt"
	"log"
	"path"
	"time"

	"herdfs/bench/internal/load"
	"herdfs/internal/ring"
)

const (
	// minWorkingSet leaves each namenode some directories.
	minWorkingSet = 1000
	// filePrefix is followed by a file's number in the working set.
	filePrefix = "/part-"
)

// A workingSet is the paths of some files, each alone in its directory. No such directory is
// above another, so using one never puts another in a namenode's hints.
type workingSet []string

// newWorkingSet plans tables that are partitioned by the hour. Each file is in a directory
// of depth 8.
func newWorkingSet(size int) workingSet {
	const tables, hoursApart = 40, 5
	set := make(workingSet, size)
	for i := range set {
		hour := time.Unix(0, 0).UTC().Add(time.Duration(i/tables*hoursApart) * time.Hour)
		set[i] = fmt.Sprintf("%s/table%02d/%s%s%d", load.Base, i%tables, hour.Format("month=2006-01/day=02/hour=15"), filePrefix, i)
	}
	return set
}

// owners returns the namenode that a ring of addrs gives each directory.
func (set workingSet) owners(addrs []string) []string {
	r := ring.New(addrs)
	owners := make([]string, len(set))
	for i, file := range set {
		owners[i] = r.Locate(path.Dir(file)).Owner
	}
	return owners
}

// stat has the clients look up each file once.
func (set workingSet) stat(ctx context.Context, g *load.Generator) (load.Round, error) {
	return g.Share(ctx, len(set), func(c *load.Client, i int) error {
		_, err := c.ID(set[i])
		return err
	})
}

// buildWorkingSet makes the files, unless that has been done. The namenode that does so is
// then stopped, and its hints go with it.
func (b *benchmark) buildWorkingSet(ctx context.Context) error {
	if b.set != nil {
		return nil
	}
	builder, err := b.launcher.StartHerdFS(ctx, "builder", b.store, nil)
	if err != nil {
		return err
	}
	defer builder.Stop()
	g, err := load.NewGenerator(ctx, nil, b.clients, load.Direct(builder.Addr))
	if err != nil {
		return builder.Explain(err)
	}
	defer g.Close()
	if err := g.Superuser.Grant(load.Base); err != nil {
		return builder.Explain(err)
	}
	set := newWorkingSet(b.workingSet)
	round, err := g.Share(ctx, len(set), func(c *load.Client, i int) error {
		_, err := c.Create(set[i])
		return err
	})
	if err != nil {
		return builder.Explain(err)
	}
	log.Printf("built a working set of %d directories in %.0f s", len(set), round.Elapsed.Seconds())
	b.set = set
	return nil
}
