package load

import (
	"context"
	"fmt"
	"time"
)

// CreateShared has every client create files for d, each in one of so many new directories
// below parent, picked at random. Afterwards it checks that all the files are there.
func (g *Generator) CreateShared(ctx context.Context, parent string, dirs int, d time.Duration) (Round, error) {
	return g.create(ctx, parent, dirs, d, func(c *Client) int { return c.rng.IntN(dirs) })
}

// CreatePrivate is [Generator.CreateShared] with a directory for each client.
func (g *Generator) CreatePrivate(ctx context.Context, parent string, d time.Duration) (Round, error) {
	return g.create(ctx, parent, len(g.clients), d, func(c *Client) int { return c.Number })
}

func (g *Generator) create(ctx context.Context, parent string, count int, d time.Duration, pick func(*Client) int) (Round, error) {
	dirs := make([]string, count)
	for i := range dirs {
		dirs[i] = fmt.Sprint(parent, "/dir", i)
	}
	if _, err := g.Share(ctx, count, func(c *Client, i int) error { return c.Mkdirs(dirs[i]) }); err != nil {
		return Round{}, err
	}
	round, err := g.Load(ctx, func(c *Client) error {
		_, err := c.Create(c.NewName(dirs[pick(c)]))
		return err
	}, Schedule{Length: d})
	if err != nil {
		return round, err
	}
	return round, g.Superuser.CheckFiles(parent, len(round.Latencies))
}
