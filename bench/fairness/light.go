package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"time"

	"herdfs/bench/internal/load"
	"herdfs/internal/child"
)

const (
	// lightArg has the program act as the light user. In the flood's process, that would
	// be timing the flood's own goroutines.
	lightArg  = "as-light-user"
	lightUser = "light"
	// lightClients share a connection, so that a slow call does not put off the next.
	lightClients = 256
)

// An errand is what the light user is to do.
type errand struct {
	Addr, Flood, Dir string
	Rate             int
	Length           time.Duration
}

// run has another process do the errand.
func (e errand) run(ctx context.Context) (round load.Round, _ error) {
	self, err := os.Executable()
	if err != nil {
		return round, err
	}
	arg, err := json.Marshal(e)
	if err != nil {
		return round, err
	}
	cmd := exec.CommandContext(ctx, self, lightArg, string(arg))
	cmd.Stderr = os.Stderr
	child.DieWithParent(cmd)
	out, err := cmd.Output()
	if err != nil {
		return round, fmt.Errorf("the light user: %w", err)
	}
	return round, json.Unmarshal(out, &round)
}

// actAsLightUser does an errand, and prints its round.
func actAsLightUser(ctx context.Context, arg string) error {
	var e errand
	if err := json.Unmarshal([]byte(arg), &e); err != nil {
		return err
	}
	i := slices.IndexFunc(floods, func(f flood) bool { return f.name == e.Flood })
	if i < 0 {
		return fmt.Errorf("unknown flood %q", e.Flood)
	}
	if err := wakePromptly(); err != nil {
		return err
	}
	g, err := load.NewGenerator(ctx, nil, lightClients, load.Shared(e.Addr, lightUser, 1))
	if err != nil {
		return err
	}
	defer g.Close()
	round, err := g.Load(ctx, func(c *load.Client) error { return floods[i].light(c, e.Dir) }, load.Schedule{Length: e.Length, Rate: e.Rate})
	if err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(round)
}
