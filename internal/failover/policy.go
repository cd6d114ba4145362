package failover

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
)

const keyRouting = "herdfs.client.routing"

// A Routing is a way to choose among the namenodes that are well. Each is [Sticky] while
// the client has no connection to those that it would rather use.
type Routing string

// The routings.
const (
	// Sticky keeps to one namenode until it fails.
	Sticky Routing = "sticky"
	// Random sends each call to any namenode.
	Random Routing = "random"
	// RoundRobin sends calls to each namenode in turn.
	RoundRobin Routing = "round-robin"
	// OwnZone keeps to one namenode of the client's zone, whenever there is one.
	OwnZone Routing = "zone"
	// Ring sends each call to the namenode that owns its directory.
	Ring Routing = "ring"
)

// Policy says how a client moves between several namenodes.
type Policy struct {
	// Zone is the client's, if it has one.
	Zone string
	// Routing is by default [OwnZone] if there is a zone, and otherwise [Sticky].
	Routing Routing

	// RandomStart tries the seeds in a random order, and not as they are given.
	RandomStart bool
	// Failovers is how often one call may move on to the next namenode.
	Failovers int
	// After a round of failures there is a pause, which doubles each time.
	FirstPause, MaxPause time.Duration
}

// DefaultPolicy returns Hadoop's limits, and begins at the first namenode.
func DefaultPolicy() Policy {
	return Policy{Failovers: 15, FirstPause: 500 * time.Millisecond, MaxPause: 15 * time.Second}
}

// ReadPolicy returns the policy for the namenodes that go by the name authority in r.
func ReadPolicy(r *config.Reader, authority string) Policy {
	def := DefaultPolicy()
	p := Policy{
		Zone:        r.Zone(),
		Routing:     Routing(strings.ToLower(r.String(keyRouting, ""))),
		RandomStart: r.RandomOrder(authority),
		Failovers:   r.Int("dfs.client.failover.max.attempts", def.Failovers, 0, math.MaxInt32),
		FirstPause:  r.Duration("dfs.client.failover.sleep.base.millis", def.FirstPause, time.Millisecond),
		MaxPause:    r.Duration("dfs.client.failover.sleep.max.millis", def.MaxPause, time.Millisecond),
	}
	if err := p.checkRouting(); err != nil {
		r.Fail(keyRouting, fmt.Errorf("%q: %w", r.String(keyRouting, ""), err))
	}
	return p
}

// Check says what is wrong with a policy.
func (p Policy) Check() error {
	if err := config.CheckZone(p.Zone); err != nil && p.Zone != "" {
		return fmt.Errorf("zone %q: %w", p.Zone, err)
	}
	if err := p.checkRouting(); err != nil {
		return fmt.Errorf("routing %q: %w", p.Routing, err)
	}
	return nil
}

func (p Policy) checkRouting() error {
	switch routing := p.routing(); {
	case !slices.Contains([]Routing{Sticky, Random, RoundRobin, OwnZone, Ring}, routing):
		return errors.New("want sticky, random, round-robin, zone or ring")
	case routing == OwnZone && p.Zone == "":
		return fmt.Errorf("the client has no zone; set %s", config.KeyZone)
	}
	return nil
}

func (p Policy) routing() Routing {
	switch {
	case p.Routing != "":
		return p.Routing
	case p.Zone != "":
		return OwnZone
	}
	return Sticky
}

// attributes returns what a namenode should know of a client that follows p.
func (p Policy) attributes() map[string]string {
	all := map[string]string{}
	if p.Zone != "" {
		all[hdfspb.AttributeZone] = p.Zone
	}
	if p.Routing == Ring {
		all[hdfspb.AttributeRouting] = hdfspb.RoutingRing
	}
	return all
}
