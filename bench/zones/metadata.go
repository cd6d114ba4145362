package main

import (
	"context"
	"fmt"
	"log"
	"time"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/measure"
	"herdfs/bench/internal/table"
)

// restFor is how long traffic is counted while no client works: a datanode's heartbeat.
const restFor = 3 * time.Second

// A metadataRound is the Spotify mix at two loads.
type metadataRound struct {
	// Flat out, latency is mostly the wait for a core. A lone operation shows the network's share.
	full, lone load.Round
	crossed    crossed // at full load
}

type metadata struct {
	rounds []map[setup]metadataRound
	// resting is what crosses zones in restFor without any work, for both clusters together.
	resting crossed
}

// measureMetadata runs the setups in turn. Round 0 warms up.
func (b *benchmark) measureMetadata(ctx context.Context) (metadata, error) {
	rounds, err := measure.InTurn(setups, 1+b.rounds, func(s setup, number int) (metadataRound, error) {
		c := b.enter(s)
		r, err := b.runMix(ctx, s, c.generator)
		if err == nil {
			log.Printf("round %d: %s: %.0f ops/s flat out; p50 of %.2f ms alone", number, s, r.full.Rate(), r.lone.P50())
		}
		return r, c.namenodes.Explain(err)
	})
	if err != nil {
		return metadata{}, err
	}
	crossed := b.meter(aware)
	time.Sleep(restFor)
	return metadata{rounds[1:], crossed()}, nil
}

func (b *benchmark) runMix(ctx context.Context, s setup, g *load.Generator) (r metadataRound, err error) {
	if err := g.Prepare(ctx, load.Spotify, b.duration); err != nil {
		return r, err
	}
	crossed := b.meter(s)
	if r.full, err = g.Load(ctx, load.Spotify.Step, load.Schedule{Length: b.duration}); err != nil {
		return r, err
	}
	r.crossed = crossed()
	r.lone, err = g.OneByOne(ctx, load.Spotify.Step, b.duration)
	return r, err
}

func (m metadata) report(opts *options) string {
	speeds := table.New("zones %s", "ops/s %.0f", "spread %.0f%%", "to one zone %.2f", "p50 ms %.1f", "p99 ms %.1f",
		"lone p50 ms %.2f", "spread %.0f%%", "lone p99 ms %.1f")
	bytes := table.New("zones %s", "bytes/op across zones %.0f", "client and namenode %.0f", "namenode and SQL %.0f", "within NDB %.0f")
	for _, s := range setups {
		rounds := measure.Of(s, m.rounds)
		var full, lone []load.Round
		for _, r := range rounds {
			full, lone = append(full, r.full), append(lone, r.lone)
		}
		ratio := measure.Median(m.rounds, func(r map[setup]metadataRound) float64 { return r[s].full.Rate() / r[oneZone].full.Rate() })
		speeds.Add(s, measure.Median(full, load.Round.Rate), 100*measure.Spread(full, load.Round.Rate), ratio,
			measure.Median(full, load.Round.P50), measure.Median(full, load.Round.P99),
			measure.Median(lone, load.Round.P50), 100*measure.Spread(lone, load.Round.P50), measure.Median(lone, load.Round.P99))

		perOp := func(part func(crossed) int64) float64 {
			return measure.Median(rounds, func(r metadataRound) float64 { return float64(part(r.crossed)) / float64(len(r.full.Latencies)) })
		}
		bytes.Add(s, perOp(crossed.total), perOp(func(c crossed) int64 { return c.namenodes }),
			perOp(func(c crossed) int64 { return c.sql }), perOp(func(c crossed) int64 { return c.ndb }))
	}
	return fmt.Sprintf("%d clients run the spotify mix on %d files, flat out and then one operation at a time; medians of %d rounds of %v.\n\n%s\n%s\n"+
		"With no client at work, %.0f KB/s cross zones, which all figures of bytes include.\n",
		opts.clients, opts.files, len(m.rounds), opts.duration, speeds, bytes, float64(m.resting.total())/1e3/restFor.Seconds())
}
