package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"
	"golang.org/x/sync/errgroup"

	"herdfs/bench/internal/systems"
	"herdfs/dal"
	"herdfs/internal/simnode"
	"herdfs/namenode"
)

const mostNamenodes = 3

// A rate is the clean reports a second that some namenodes took, in each round.
type rate struct {
	system             string
	buckets, namenodes int
	rounds             []float64
}

// A cluster is namenodes on one store.
type cluster struct {
	*bench
	system string
	store  *systems.Store
	addrs  []string
	stops  []func()
	// first is set if they run in this process, as several on an embedded store must.
	first *namenode.Node
}

// measureRates gives each storage one replica in every bucket. A clean report reads only the
// hashes, so more would make no difference.
func (b *bench) measureRates(ctx context.Context, system string, buckets int) (err error) {
	name := fmt.Sprintf("%s-%d", system, buckets)
	c := &cluster{bench: b, system: system}
	if c.store, err = b.newStore(ctx, system, name, systems.Settings{"herdfs.report.buckets": strconv.Itoa(buckets)}); err != nil {
		return err
	}
	if err := c.store.Edit(ctx, func(runner *dal.Runner) error { return fillStore(ctx, runner, mostNamenodes*b.datanodes, buckets) }); err != nil {
		return err
	}
	defer func() {
		for _, stop := range c.stops {
			stop()
		}
	}()
	for n := 1; n <= mostNamenodes; n++ {
		if err := c.grow(ctx, fmt.Sprintf("%s-%d", name, n)); err != nil {
			return err
		}
		r := rate{system: system, buckets: buckets, namenodes: n}
		if r.rounds, err = c.measure(ctx, buckets); err != nil {
			return err
		}
		b.rates = append(b.rates, r)
	}
	return nil
}

func (c *cluster) grow(ctx context.Context, name string) error {
	settings := systems.Settings{"herdfs.namenode.drain.time": "0"}
	maps.Copy(settings, patient)
	if c.system == systems.OnMySQL {
		nn, err := c.launcher.StartHerdFS(ctx, name, c.store, settings)
		if err == nil {
			c.addrs, c.stops = append(c.addrs, nn.Addr), append(c.stops, nn.Stop)
		}
		return err
	}
	settings["herdfs.store"], settings["dfs.namenode.rpc-address"] = c.store.Location(), "127.0.0.1:0"
	nn, err := namenode.Start(ctx, namenode.Options{Settings: settings, Log: quietLog(), Beside: c.first})
	if err != nil {
		return err
	}
	c.first = cmp.Or(c.first, nn)
	c.addrs, c.stops = append(c.addrs, nn.Addr()), append(c.stops, func() { _ = nn.Close() }) // The store is about to go.
	return nil
}

func quietLog() *logrus.Logger {
	log := logrus.New()
	log.SetOutput(io.Discard)
	return log
}

// measure deals new datanodes to the namenodes. Each calls only one, which so becomes its owner.
func (c *cluster) measure(ctx context.Context, buckets int) (rounds []float64, err error) {
	nodes := make([]reporter, c.datanodes)
	for i := range nodes {
		n := (len(c.addrs)-1)*len(nodes) + i
		if nodes[i].Node, err = simnode.Register(ctx, c.addrs[i%len(c.addrs)], datanodeName(n)); err != nil {
			return nil, err
		}
		defer nodes[i].Close()
		nodes[i].hold(n*buckets, (n+1)*buckets)
		if _, err := nodes[i].report(ctx, false); err != nil {
			return nil, err
		}
	}
	for range 1 + c.rounds {
		perSecond, err := reportFor(ctx, nodes, c.duration)
		if err != nil {
			return nil, err
		}
		rounds = append(rounds, perSecond)
	}
	return rounds[1:], nil
}

func reportFor(ctx context.Context, nodes []reporter, length time.Duration) (perSecond float64, err error) {
	var reports atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	start := time.Now()
	for i := range nodes {
		group.Go(func() error {
			for ; time.Since(start) < length; reports.Add(1) {
				if wanted, err := nodes[i].report(ctx, false); wanted > 0 || err != nil {
					return cmp.Or(err, fmt.Errorf("a clean report costs %d buckets", wanted))
				}
			}
			return nil
		})
	}
	err = group.Wait()
	return float64(reports.Load()) / time.Since(start).Seconds(), err
}
