package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/measure"
	"herdfs/bench/internal/systems"
	"herdfs/internal/logging"
)

const (
	// The tree and the empty directory lie side by side, and so are renamed and
	// deleted at the same depth and in the same parent.
	treePath  = "/bench/data/warehouse/full"
	emptyPath = "/bench/data/warehouse/none"

	// builders is how many clients build the tree.
	builders = 256
	// samples is how often each call is timed, but for the tree's delete. It is even,
	// so that renames end where they began.
	samples = 20
	// calmRounds is the number of undisturbed rounds before the delete, and after.
	calmRounds = 3
	// keptUp is the share of its rate that such a round must reach.
	keptUp = 0.9
)

// A trial is the figures for one tree, in seconds.
type trial struct {
	rename, delete, p99 comparison
	// longest is the slowest operation of the other clients.
	longest comparison
	reclaim float64
}

// A comparison is a figure without the tree's part in it, and with it.
type comparison struct{ without, with float64 }

func (c comparison) ratio() float64 { return c.with / c.without }

func (c comparison) String() string {
	return fmt.Sprintf("%.2f ms against %.2f", c.with*1e3, c.without*1e3)
}

func (t trial) String() string {
	return fmt.Sprintf("rename %s, delete %s, p99 %s, reclaimed in %.1f s", t.rename, t.delete, t.p99, t.reclaim)
}

func (s *subject) takeTrial(ctx context.Context) (t trial, err error) {
	tree := load.NewTree(treePath, s.files)
	g, err := s.Populate(ctx, tree, builders)
	if err != nil {
		return t, err
	}
	defer g.Close()
	defer context.AfterFunc(ctx, g.Close)()

	before, err := s.runCalm(ctx)
	if err != nil {
		return t, err
	}
	// Latencies would then only measure the length of the round.
	if rate := measure.Median(before, load.Round.Rate); rate < keptUp*float64(s.rate) {
		return t, fmt.Errorf("undisturbed, the other clients reach only %.0f ops/s: lower -rate", rate)
	}
	disturbed, err := s.runDisturbed(ctx, func(ctx context.Context) (err error) {
		if t.rename, t.delete, err = renameAndDelete(g.Superuser); err == nil {
			t.reclaim, err = s.awaitReclaimed(ctx, tree)
		}
		return err
	})
	if err != nil {
		return t, err
	}
	after, err := s.runCalm(ctx)
	if err != nil {
		return t, err
	}

	compare := func(percent int) comparison {
		figure := func(r load.Round) float64 { return r.Percentile(percent).Seconds() }
		return comparison{measure.Median(slices.Concat(before, after), figure), figure(disturbed)}
	}
	t.p99, t.longest = compare(99), compare(100)
	return t, nil
}

// runCalm runs the other clients alone, once the server has no background work.
func (s *subject) runCalm(ctx context.Context) ([]load.Round, error) {
	_, _, err := measure.AwaitQuiet(s.CPU())
	rounds := make([]load.Round, calmRounds)
	for i := 0; i < len(rounds) && err == nil; i++ {
		rounds[i], err = s.runOthers(ctx, load.Schedule{Length: s.duration, Rate: s.rate})
	}
	return rounds, err
}

// runDisturbed runs the other clients from just before disturb until it returns.
func (s *subject) runDisturbed(ctx context.Context, disturb func(context.Context) error) (round load.Round, _ error) {
	if err := s.others.Prepare(ctx, load.Spotify, s.duration); err != nil {
		return round, err
	}
	group, ctx := errgroup.WithContext(ctx)
	ended := make(chan struct{})
	begin := sync.OnceFunc(func() {
		group.Go(func() error {
			defer close(ended)
			return disturb(ctx)
		})
	})
	step := func(c *load.Client) error {
		begin()
		return load.Spotify.Step(c)
	}
	group.Go(func() (err error) {
		round, err = s.others.Load(ctx, step, load.Schedule{Length: s.duration, Rate: s.rate, Until: ended})
		select {
		case <-ended:
			return err
		default:
			return errors.Join(errors.New("the other clients stopped early"), err)
		}
	})
	err := group.Wait()
	return round, err
}

// A stopwatch keeps the times of the calls that it is given.
type stopwatch []time.Duration

func (w *stopwatch) time(call func() error) error {
	start := time.Now()
	err := call()
	*w = append(*w, time.Since(start))
	return err
}

func (w *stopwatch) median() float64 { return measure.Median(*w, time.Duration.Seconds) }

// renameAndDelete times the calls on the tree and on an empty directory, in turn.
func renameAndDelete(superuser *load.Conn) (rename, remove comparison, err error) {
	var renameEmpty, renameTree, deleteEmpty, deleteTree stopwatch
	from, to := "", ".moved"
	for range samples {
		err := errors.Join(
			superuser.Mkdirs(emptyPath+from),
			renameTree.time(func() error { return superuser.Rename(treePath+from, treePath+to) }),
			renameEmpty.time(func() error { return superuser.Rename(emptyPath+from, emptyPath+to) }),
			deleteEmpty.time(func() error { return superuser.Delete(emptyPath+to, true) }),
		)
		if err != nil {
			return rename, remove, err
		}
		from, to = to, from
	}
	err = deleteTree.time(func() error { return superuser.Delete(treePath, true) })
	return comparison{renameEmpty.median(), renameTree.median()}, comparison{deleteEmpty.median(), deleteTree.median()}, err
}

// awaitReclaimed returns how long it took the namenode to log that it has reclaimed
// all of the tree. Apache does that work within the call.
func (s *subject) awaitReclaimed(ctx context.Context, tree *load.Tree) (seconds float64, _ error) {
	if s.system == systems.Apache {
		return 0, nil
	}
	start := time.Now()
	line, err := s.AwaitLogged(ctx, logging.Reclaimed, len(s.trials))
	files, dirs := tree.Size()
	if want := fmt.Sprint("entries=", files+dirs); err == nil && !slices.Contains(strings.Fields(line), want) {
		return 0, fmt.Errorf("want %s in: %s", want, line)
	}
	return time.Since(start).Seconds(), err
}
