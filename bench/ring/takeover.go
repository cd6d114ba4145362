package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"slices"
	"time"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/measure"
	"herdfs/bench/internal/systems"
	"herdfs/bench/internal/table"
)

// Before a namenode is killed, the working set is used for three times the default interval
// between warmings, and often enough to count as hot however slow the machine is.
const (
	useFor    = 6 * time.Second
	leastUses = 5
)

// A warmth says whether namenodes keep their neighbours' hints.
type warmth string

const (
	warm warmth = "warm"
	cold warmth = "cold"
)

var warmths = []warmth{warm, cold}

func (w warmth) settings() systems.Settings {
	if w == cold {
		return systems.Settings{"herdfs.namenode.warm.interval": "0"}
	}
	return nil
}

// A pass is one call for each directory of the namenode that is killed.
type pass struct {
	load.Round
	hints systems.Hints
}

// A takeover is the last pass before the kill, and the first two after it.
type takeover [3]pass

var passNames = [len(takeover{})]string{"before the kill", "first after it", "second after it"}

type takeovers []map[warmth]takeover

func (b *benchmark) measureTakeovers(ctx context.Context) (reporter, error) {
	if err := b.buildWorkingSet(ctx); err != nil {
		return nil, err
	}
	results, err := measure.InTurn(warmths, b.takeovers, func(w warmth, number int) (takeover, error) {
		// New processes, so that no hint is left from an earlier round.
		nodes, err := b.launcher.StartNamenodes(ctx, fmt.Sprintf("%s%d-", w, number), b.namenodes+1, b.store, w.settings())
		if err != nil {
			return takeover{}, err
		}
		defer nodes.Stop()
		t, err := b.takeOver(ctx, nodes)
		if err == nil {
			log.Printf("take-over %d: %.1f%% of the first calls hit with %s neighbours", number+1, t[1].hitRate(), w)
		}
		return t, nodes.Explain(err)
	})
	return takeovers(results), err
}

// takeOver uses the working set, and then kills the last of the namenodes.
func (b *benchmark) takeOver(ctx context.Context, nodes systems.Namenodes) (t takeover, _ error) {
	survivors, victim := nodes[:len(nodes)-1], nodes[len(nodes)-1]
	var orphans, others workingSet
	for i, owner := range b.set.owners(nodes.Addrs()) {
		if owner == victim.Addr {
			orphans = append(orphans, b.set[i])
		} else {
			others = append(others, b.set[i])
		}
	}
	clients, err := newWatchedClients(ctx, b.set, nodes[0].Addr)
	if err != nil {
		return t, err
	}
	defer clients.Close()
	// Until it knows the ring, a client could show a survivor one of the victim's directories.
	if err := clients.find(ctx, others, len(survivors)); err != nil {
		return t, err
	}
	for start, uses := time.Now(), 0; uses < leastUses || time.Since(start) < useFor; uses++ {
		if _, err := b.set.stat(ctx, clients.Generator); err != nil {
			return t, err
		}
	}

	if t[0], err = measurePass(ctx, clients, orphans, nodes); err != nil {
		return t, err
	}
	if err := victim.Kill(); err != nil {
		return t, err
	}
	for i := 1; i < len(t) && err == nil; i++ {
		t[i], err = measurePass(ctx, clients, orphans, survivors)
	}
	return t, err
}

// measurePass looks up each file once. It fails unless the serving namenodes counted every call.
func measurePass(ctx context.Context, clients *watchedClients, files workingSet, serving systems.Namenodes) (pass, error) {
	before, err1 := serving.Hints(ctx)
	round, err2 := files.stat(ctx, clients.Generator)
	after, err3 := serving.Hints(ctx)
	if err := errors.Join(err1, err2, err3); err != nil {
		return pass{}, err
	}
	hints := systems.Hints{Hits: after.Hits - before.Hits, Misses: after.Misses - before.Misses}
	if counted := hints.Hits + hints.Misses; counted < int64(len(files)) {
		return pass{}, fmt.Errorf("the namenodes counted %d operations for %d calls", counted, len(files))
	}
	return pass{round, hints}, nil
}

// hitRate is in percent.
func (p pass) hitRate() float64 {
	return 100 * float64(p.hints.Hits) / float64(p.hints.Hits+p.hints.Misses)
}

func (all takeovers) report(opts *options) (string, error) {
	t := table.New("neighbours %s", "calls %s", "count %.0f", "hits %.1f%%", "least %.1f%%", "most %.1f%%", "p50 ms %.2f", "spread %.0f%%", "p99 ms %.2f")
	for _, w := range warmths {
		for i, name := range passNames {
			var passes []pass
			var rates []float64
			for _, round := range measure.Of(w, all) {
				passes, rates = append(passes, round[i]), append(rates, round[i].hitRate())
			}
			t.Add(w, name, measure.Median(passes, func(p pass) float64 { return float64(len(p.Latencies)) }),
				measure.Median(passes, pass.hitRate), slices.Min(rates), slices.Max(rates),
				measure.Median(passes, pass.P50), 100*measure.Spread(passes, pass.P50), measure.Median(passes, pass.P99))
		}
	}
	return fmt.Sprintf("One of %d namenodes is killed, with %d directories in use; one call for each of its own. Medians of %d take-overs.\n\n%s",
		opts.namenodes+1, opts.workingSet, len(all), t), nil
}
