package balancer

import (
	"context"
	"math"
	"slices"

	"herdfs/internal/balancer/plan"
	"herdfs/internal/hdfspb"
	"herdfs/internal/panics"
)

const (
	// samplers is how many samples are asked for at once.
	samplers = 4
	// When samples yield no move, they are taken again, each time so much larger, up to a limit.
	sampleGrowth, largestSample = 4, 64
)

// Balance moves replicas until no move would bring the cluster nearer to o.Goal. An error means
// that it was cut short, and then there is a report too if it had begun.
func (b *Balancer) Balance(ctx context.Context, o Options) (Report, error) {
	r := b.newRun(b.spaces, o)
	report, err := r.perform(ctx, balancing, r.balance)
	if report.Began() && !plan.Balanced(r.survey()) {
		report.Left = max(1, leastBytes(r.survey()))
		if err == nil && !o.DryRun {
			report.Shortfall = r.ledger.explain("datanodes outside the threshold")
		}
	}
	return report, err
}

func (r *run) balance(ctx context.Context) error {
	r.begin()
	if !r.DryRun {
		if err := r.steady(ctx); err != nil {
			return err
		}
		r.begin() // again, on fresher figures
	}
	for idle := 0; idle < maxIdleRounds; idle++ {
		planned, err := r.planBalance(ctx)
		if len(planned) == 0 {
			return err
		}
		if r.DryRun {
			r.pretend(planned)
			return nil
		}
		moved, err := r.carryOut(ctx, planned, leastBytes(plan.Survey(r.view.After(planned), r.Goal)))
		if err != nil {
			return err
		}
		for _, m := range moved {
			r.memory.add(m.key(), history{ends: []*node{m.loser.node, m.to.node}})
			idle = -1
		}
	}
	return nil
}

// leastBytes returns the fewest bytes that could satisfy some gauges. A move counts both for its
// pool and for the total.
func leastBytes(gauges []plan.Gauge) (least int64) {
	pools, totals := map[hdfspb.StorageType]int64{}, map[hdfspb.StorageType]int64{}
	for _, g := range gauges {
		if g.Pool == plan.Total {
			totals[g.Type] = g.Least
		} else {
			pools[g.Type] += g.Least
			least += g.Least
		}
	}
	for storageType, total := range totals {
		least += max(0, total-pools[storageType])
	}
	return least
}

func (r *run) planBalance(ctx context.Context) ([]plan.Move, error) {
	for scale := int64(1); ; scale *= sampleGrowth {
		c := r.view.working()
		partial, err := r.sample(ctx, c, scale)
		if err != nil {
			return nil, err
		}
		planned := plan.Balance(r.withoutMoved(c), r.Goal)
		if len(planned) > 0 || plan.Balanced(plan.Survey(c, r.Goal)) {
			return planned, nil
		}
		// A cluster that has grown a lot must move several replicas of each block.
		planned = slices.DeleteFunc(plan.Balance(c, r.Goal), r.undoes)
		if len(planned) > 0 || !partial || scale == largestSample {
			return planned, nil
		}
	}
}

func (r *run) withoutMoved(c *plan.Cluster) *plan.Cluster {
	fresh := *c
	fresh.Blocks = slices.DeleteFunc(slices.Clone(c.Blocks), func(b plan.Block) bool { return r.memory.of(blockKey{b.Pool, b.ID}).moved() })
	return &fresh
}

// undoes reports whether a move would have a datanode give or take a block for the second time.
func (r *run) undoes(m plan.Move) bool {
	past := r.memory.of(blockKey{m.Block.Pool, m.Block.ID})
	return past.involves(r.view.sites[m.From].node) || past.involves(r.view.sites[m.To].node)
}

// sample gives a cluster its blocks, and reports whether larger samples could find more.
func (r *run) sample(ctx context.Context, c *plan.Cluster, scale int64) (partial bool, _ error) {
	samples := make([][]hdfspb.SampleBlocksResponse, len(c.Groups)) // by group and pool
	calls, ctx := panics.WithContext(ctx)
	calls.SetLimit(samplers)
	for i, bytes := range plan.Samples(c, r.Goal) {
		if bytes == 0 {
			continue
		}
		at := r.view.sites[i]
		req := &hdfspb.SampleBlocksRequest{
			DatanodeUuid: &at.uuid, Type: &at.storageType,
			Bytes: new(min(bytes, math.MaxInt64/scale) * scale), Blocks: new(plan.SampleBlocks * scale),
		}
		samples[i] = make([]hdfspb.SampleBlocksResponse, c.Pools)
		for pool, s := range r.spaces {
			calls.Go(func() error { return s.read(ctx, s.operator, "sampleBlocks", req, &samples[i][pool]) })
		}
	}
	if err := calls.Wait(); err != nil {
		return false, err
	}
	seen := map[blockKey]bool{}
	for i, byPool := range samples {
		c.Groups[i].Partial = byPool == nil
		for pool := range byPool {
			if byPool[pool].GetPartial() {
				c.Groups[i].Partial, partial = true, true
			}
			for _, b := range byPool[pool].Blocks {
				key := blockKey{pool, b.GetId()}
				if past := r.memory.of(key); seen[key] || past.hopeless() || past.involves(r.view.sites[i].node) {
					continue
				}
				if block, movable := r.view.place(pool, b); movable {
					c.Blocks, seen[key] = append(c.Blocks, block), true
				}
			}
		}
	}
	return partial, nil
}
