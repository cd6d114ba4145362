package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/measure"
	"herdfs/bench/internal/table"
)

const (
	// tolerance is how far from its due a share of the directories may be.
	tolerance = 0.15

	// computedDirectories is the size of the namespace in a join that is only computed.
	computedDirectories = 100_000
)

var computedSizes = []int{1, 2, 3, 4, 7, 15, 31}

// A join is what adding one namenode did to the directories.
type join struct {
	namenodes int // before it
	// moved is the share that changed owner, and astray those of them that did not go to the
	// newcomer, as a count.
	moved  float64
	astray int
	// uneven is the furthest that a namenode's load was from even, before or after, as a
	// fraction of even.
	uneven float64
}

// newJoin compares the directories' owners before and after the last of addrs joined.
func newJoin(addrs, before, after []string) join {
	n := len(addrs) - 1
	j := join{namenodes: n, uneven: max(unevenness(addrs[:n], before), unevenness(addrs, after))}
	moved := 0
	for i, owner := range after {
		if owner != before[i] {
			if moved++; owner != addrs[n] {
				j.astray++
			}
		}
	}
	j.moved = float64(moved) / float64(len(after))
	return j
}

func unevenness(addrs, owners []string) (worst float64) {
	loads := map[string]float64{}
	for _, owner := range owners {
		loads[owner]++
	}
	even := float64(len(owners)) / float64(len(addrs))
	for _, addr := range addrs {
		worst = max(worst, math.Abs(loads[addr]/even-1))
	}
	return worst
}

// due is the share that ought to move.
func (j join) due() float64 { return 1 / float64(j.namenodes+1) }

func (j join) met() bool {
	return math.Abs(j.moved/j.due()-1) <= tolerance && j.astray == 0 && j.uneven <= tolerance
}

type joins struct {
	computed [][]join // by size of cluster
	live     join
	// found is how long after the spare's start every client was calling it.
	found time.Duration
}

func (b *benchmark) measureJoins(ctx context.Context) (reporter, error) {
	results := joins{computed: computeJoins(b.computed)}
	if err := b.buildWorkingSet(ctx); err != nil {
		return nil, err
	}
	nodes, err := b.launcher.StartNamenodes(ctx, "joined", b.namenodes, b.store, nil)
	if err != nil {
		return nil, err
	}
	defer func() { nodes.Stop() }()
	clients, err := newWatchedClients(ctx, b.set, nodes[0].Addr)
	if err != nil {
		return nil, nodes.Explain(err)
	}
	defer clients.Close()
	if err := clients.find(ctx, b.set, len(nodes)); err != nil {
		return nil, nodes.Explain(err)
	}
	before, err := clients.survey(ctx, nodes.Addrs())
	if err != nil {
		return nil, nodes.Explain(err)
	}

	spare, err := b.launcher.StartHerdFS(ctx, "spare", b.store, nil)
	if err != nil {
		return nil, err
	}
	nodes = append(nodes, spare)
	start := time.Now()
	if err := clients.find(ctx, b.set, len(nodes)); err != nil {
		return nil, nodes.Explain(err)
	}
	results.found = time.Since(start)
	after, err := clients.survey(ctx, nodes.Addrs())
	if err != nil {
		return nil, nodes.Explain(err)
	}
	results.live = newJoin(nodes.Addrs(), before, after)
	log.Printf("a spare namenode took %.1f%% of the directories", 100*results.live.moved)
	return results, nil
}

// survey changes each file, and returns the namenode that was asked to. It fails unless that
// is its owner on the ring of addrs, which is what the computed joins assume. A read would
// not do, since it may go to a neighbour of a busy owner.
func (r *watchedClients) survey(ctx context.Context, addrs []string) ([]string, error) {
	if _, err := r.Share(ctx, len(r.set), func(c *load.Client, i int) error { return c.Chmod(r.set[i], 0o640) }); err != nil {
		return nil, err
	}
	servers, err := r.servers()
	if err != nil {
		return nil, err
	}
	for i, owner := range r.set.owners(addrs) {
		if servers[i] != owner {
			return nil, fmt.Errorf("the calls for %s went to %s, and not to its owner %s", r.set[i], servers[i], owner)
		}
	}
	return servers, nil
}

// computeJoins returns so many of each size, with random addresses that are the same in every run.
func computeJoins(clusters int) [][]join {
	set, rng := newWorkingSet(computedDirectories), rand.New(rand.NewPCG(1, 1))
	all := make([][]join, len(computedSizes))
	for i, size := range computedSizes {
		for range clusters {
			addrs, subnet := make([]string, size+1), [4]byte{10, byte(rng.Uint32()), byte(rng.Uint32())}
			for n := range addrs {
				subnet[3] = byte(n + 1)
				addrs[n] = netip.AddrPortFrom(netip.AddrFrom4(subnet), 8020).String()
			}
			all[i] = append(all[i], newJoin(addrs, set.owners(addrs[:size]), set.owners(addrs)))
		}
	}
	return all
}

func (r joins) report(opts *options) (_ string, missed error) {
	t := table.New("join %s", "to N %d", "1/(N+1) %.1f%%", "moved %.1f%%", "least %.1f%%", "most %.1f%%",
		"between others %d", "furthest from even %.1f%%", "target %s")
	add := func(kind string, all []join) {
		var shares []float64
		var astray int
		var uneven float64
		for _, j := range all {
			shares, astray, uneven = append(shares, 100*j.moved), astray+j.astray, max(uneven, j.uneven)
		}
		bad := slices.IndexFunc(all, func(j join) bool { return !j.met() })
		t.Add(kind, all[0].namenodes, 100*all[0].due(), measure.Median(all, func(j join) float64 { return 100 * j.moved }),
			slices.Min(shares), slices.Max(shares), astray, 100*uneven, table.Verdict(100*tolerance, bad < 0))
		if bad >= 0 {
			j := all[bad]
			missed = errors.Join(missed, fmt.Errorf("a %s join to %d namenodes moved %.1f%% of the directories, %d of them between others, and load was %.1f%% from even",
				kind, j.namenodes, 100*j.moved, j.astray, 100*j.uneven))
		}
	}
	for _, all := range r.computed {
		add("computed", all)
	}
	add("live", []join{r.live})
	return fmt.Sprintf("One namenode joins N. Computed: %d clusters of each size, %d directories. Live: %d directories; running clients found the spare within %.1f s.\n\n%s",
		opts.computed, computedDirectories, opts.workingSet, r.found.Seconds(), t), missed
}
