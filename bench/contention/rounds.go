package main

import (
	"context"
	"fmt"
	"log"
	"math/rand/v2"

	"herdfs/bench/internal/load"
)

// A layout says which directories the clients create their files in.
type layout string

const (
	shared  layout = "shared"  // one of a few, picked anew for each file
	private layout = "private" // one for each client
)

// A pair is a round of each layout, one right after the other.
type pair map[layout]load.Round

type results struct {
	pairs []pair
	// conflicts are the lock timeouts and deadlocks of the whole run.
	conflicts []string
}

// measure runs the layouts in turn. They take turns at going first too, since
// the tables grow and a shared machine's speed drifts.
func (c *cluster) measure(ctx context.Context) (r results, err error) {
	order := [...]layout{shared, private}
	for number := range 1 + c.rounds {
		p := pair{}
		for _, l := range order {
			if p[l], err = c.runRound(ctx, l, number); err != nil {
				return r, fmt.Errorf("%s directories: %w", l, err)
			}
		}
		order[0], order[1] = order[1], order[0]
		name := "warm-up" // Its conflicts count, but not its rates.
		if number > 0 {
			name, r.pairs = fmt.Sprint("round ", number), append(r.pairs, p)
		}
		log.Printf("%s: %.0f files/s shared, %.0f private", name, p[shared].Rate(), p[private].Rate())
	}
	r.conflicts, err = c.conflicts()
	return r, err
}

// runRound uses new directories, so no namenode knows yet who else writes them.
func (c *cluster) runRound(ctx context.Context, l layout, number int) (load.Round, error) {
	parent := fmt.Sprintf("%s/%s%d", root, l, number)
	count, pick := c.clients, func(client *load.Client) int { return client.Number }
	if l == shared {
		count, pick = c.dirs, func(*load.Client) int { return rand.N(c.dirs) }
	}
	dirs := make([]string, count)
	for i := range dirs {
		dirs[i] = fmt.Sprint(parent, "/dir", i)
	}
	err := c.generator.Each(ctx, func(client *load.Client) (err error) {
		for i := client.Number; i < count && err == nil; i += c.clients {
			err = client.Mkdirs(dirs[i])
		}
		return err
	})
	if err != nil {
		return load.Round{}, err
	}

	round, err := c.generator.Load(ctx, func(client *load.Client) error {
		_, err := client.Create(client.NewName(dirs[pick(client)]))
		return err
	}, load.Schedule{Length: c.duration})
	if err != nil {
		return round, err
	}
	return round, c.generator.Superuser.CheckFiles(parent, len(round.Latencies))
}
