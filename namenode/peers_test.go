package namenode

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"herdfs/dal"
	"herdfs/internal/script"
	"herdfs/internal/storetest"
	"herdfs/ndbschema"
)

// A peer is one of several namenodes, whose way to the store a test controls.
type peer struct {
	*Node
	*script.Session
	// cut makes the store unreachable, which to the others is as good as death.
	cut  atomic.Bool
	trap atomic.Pointer[func([]dal.Step)]
}

// peers starts namenodes with quick heartbeats, and returns once they have all met.
func (c *cluster) peers(n int, settings map[string]string) []*peer {
	c.t.Helper()
	all := map[string]string{"herdfs.namenode.heartbeat.interval": "20ms"}
	maps.Copy(all, script.Settings())
	maps.Copy(all, settings)
	peers := make([]*peer, n)
	for i := range peers {
		p, opts := new(peer), c.opts
		opts.Store = storetest.Gated(opts.Store, p.gate)
		p.Node = c.startWith(opts, all)
		p.Session = script.NewSession(c.t, p.Addr())
		c.t.Cleanup(func() { p.cut.Store(false) })
		peers[i] = p
	}
	awaitMembers(c.t, len(rows(c, ndbschema.Namenodes)), peers...)
	return peers
}

// mortal are the settings of a peer that a test will have evicted.
var mortal = map[string]string{"herdfs.namenode.heartbeat.timeout": "2s"}

func awaitMembers(t *testing.T, n int, peers ...*peer) {
	t.Helper()
	eventually(t, "the namenodes to agree on who is there", func() bool {
		return !slices.ContainsFunc(peers, func(p *peer) bool { return len(p.parts.Member().View().Members) != n })
	})
}

func (p *peer) gate(_ context.Context, steps []dal.Step) error {
	if trap := p.trap.Load(); trap != nil {
		(*trap)(steps)
	}
	if p.cut.Load() {
		return dal.ErrUnavailable
	}
	return nil
}

// freeze holds up every trip to the store until thaw is called, or the test ends.
func (p *peer) freeze(t *testing.T) (thaw func()) {
	frozen, thaw := context.WithCancel(t.Context())
	p.trap.Store(new(func([]dal.Step) { <-frozen.Done() }))
	return thaw
}

// follow gives p's session the names that other's has.
func (p *peer) follow(other *peer) {
	p.Session = other.Fork()
	p.Connect(p.Addr())
}

// meanwhile runs a script beside the test, and returns a function that waits for it.
func (p *peer) meanwhile(text string) (wait func()) {
	var running sync.WaitGroup
	s := p.Fork()
	running.Go(func() { s.Run(text) })
	return running.Wait
}
