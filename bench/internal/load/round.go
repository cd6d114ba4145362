package load

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"herdfs/bench/internal/measure"
)

// A Schedule says when the operations of a round begin.
type Schedule struct {
	// Length is the time within which they do.
	Length time.Duration
	// Until, if set, draws the round out until it is closed.
	Until <-chan struct{}
	// Rate is how many fall due each second, over all clients. One that has to
	// wait for the client's last is timed from when it fell due, so a stall counts
	// for all that it delays. At 0 each begins when the last has ended.
	Rate int
}

// A Round is what the clients saw.
type Round struct {
	Elapsed time.Duration
	// Latencies has one for each operation, and is sorted.
	Latencies []time.Duration
}

// Rate returns the operations a second.
func (r Round) Rate() float64 { return float64(len(r.Latencies)) / r.Elapsed.Seconds() }

// Percentile returns the latency that p percent of the operations did not exceed.
func (r Round) Percentile(p int) time.Duration { return measure.Percentile(r.Latencies, p) }

// P50 returns the median latency, in milliseconds.
func (r Round) P50() float64 { return r.Percentile(50).Seconds() * 1e3 }

// P99 returns the 99th percentile of latency, in milliseconds.
func (r Round) P99() float64 { return r.Percentile(99).Seconds() * 1e3 }

// Load has every client repeat step. The round ends early if a client has no file
// left, so that all are at work throughout.
func (g *Generator) Load(ctx context.Context, step func(*Client) error, s Schedule) (Round, error) {
	var exhausted atomic.Bool
	start := time.Now()
	var untilClosed atomic.Int64 // when Until was first found closed
	over := func(due time.Duration) bool {
		if s.Until != nil {
			select {
			case <-s.Until:
				untilClosed.CompareAndSwap(0, int64(time.Since(start)))
			default:
				return false
			}
		}
		return due >= max(s.Length, time.Duration(untilClosed.Load()))
	}
	err := g.Each(ctx, func(c *Client) error {
		c.latencies = c.latencies[:0]
		for turn := c.Number; !exhausted.Load(); turn += len(g.clients) {
			began := s.await(start, turn)
			if over(began) {
				break
			}
			switch err := step(c); {
			case errors.Is(err, errNoFiles):
				exhausted.Store(true)
			case err != nil:
				return err
			default:
				c.latencies = append(c.latencies, time.Since(start)-began)
			}
		}
		return nil
	})
	round := Round{Elapsed: time.Since(start)}
	for _, c := range g.clients {
		round.Latencies = append(round.Latencies, c.latencies...)
	}
	slices.Sort(round.Latencies)
	if err == nil && len(round.Latencies) == 0 {
		err = fmt.Errorf("no operation began within %v", s.Length)
	}
	return round, err
}

// OneByOne has the clients take turns at step for d, so that no operation waits for another.
func (g *Generator) OneByOne(ctx context.Context, step func(*Client) error, d time.Duration) (round Round, _ error) {
	defer context.AfterFunc(ctx, g.Close)()
	for turn := 0; round.Elapsed < d; turn++ {
		began := time.Now()
		if err := step(g.clients[turn%len(g.clients)]); err != nil {
			return round, err
		}
		latency := time.Since(began)
		round.Elapsed, round.Latencies = round.Elapsed+latency, append(round.Latencies, latency)
	}
	slices.Sort(round.Latencies)
	return round, nil
}

// await waits for the round's operation number turn to fall due, and returns the
// moment from which it is timed. A timer that fires late is not the server's fault.
func (s Schedule) await(start time.Time, turn int) time.Duration {
	if s.Rate > 0 {
		due := time.Duration(turn) * time.Second / time.Duration(s.Rate)
		early := due - time.Since(start)
		if early <= 0 {
			return due
		}
		time.Sleep(early)
	}
	return time.Since(start)
}
