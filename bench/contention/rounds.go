package main

import (
	"context"
	"fmt"
	"log"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/measure"
)

// A layout says which directories the clients create their files in.
type layout string

const (
	shared  layout = "shared"  // one of a few, picked anew for each file
	private layout = "private" // one for each client
)

// A pair is a round of each layout, one right after the other.
type pair = map[layout]load.Round

type results struct {
	pairs []pair
	// conflicts are the lock timeouts and deadlocks of the whole run.
	conflicts []string
}

// measure runs the layouts in turn. Round 0 warms up: its conflicts count, but not its rates.
func (c *cluster) measure(ctx context.Context) (results, error) {
	pairs, err := measure.InTurn([]layout{shared, private}, 1+c.rounds, func(l layout, number int) (load.Round, error) {
		round, err := c.runRound(ctx, l, number)
		if err == nil {
			log.Printf("round %d: %.0f files/s in %s directories", number, round.Rate(), l)
		}
		return round, err
	})
	if err != nil {
		return results{}, err
	}
	conflicts, err := c.nodes.Conflicts()
	return results{pairs[1:], conflicts}, err
}

// runRound uses new directories, so no namenode knows yet who else writes them.
func (c *cluster) runRound(ctx context.Context, l layout, number int) (load.Round, error) {
	parent := fmt.Sprintf("%s/%s%d", root, l, number)
	if l == shared {
		return c.generator.CreateShared(ctx, parent, c.dirs, c.duration)
	}
	return c.generator.CreatePrivate(ctx, parent, c.duration)
}
