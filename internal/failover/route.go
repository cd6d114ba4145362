package failover

import (
	"context"
	"errors"
	"hash/maphash"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"time"

	"herdfs/hadooprpc"
	"herdfs/internal/panics"
)

// avoidance is how long a routing passes over a namenode that has failed.
const avoidance = 2 * time.Second

// A link is what a client knows of one address. The route's mutex guards what changes.
type link struct {
	addr string
	// seed says that the client was given the address, and so trusts it and never forgets it.
	seed bool

	conn *connection // the latest, if any
	// published is the address by which the namenode at the end of conn knows itself.
	published string
	// reached says that a namenode has ever given its list there.
	reached  bool
	failed   time.Time
	silences int // how often it has been abandoned since it last served a call
	load     load
}

func (l *link) avoided() bool { return time.Since(l.failed) < avoidance }

// A route is the one place where a namenode is chosen.
//
// A routing chooses only among open connections, and has those that it lacks opened in the
// background. So while one namenode works, no call waits for another that is down or out of reach.
type route struct {
	policy  Policy
	options hadooprpc.ClientOptions
	order   maphash.Seed // of namenodes that are otherwise alike, so that clients spread out

	open        context.Context // ends at close
	cancel      context.CancelCauseFunc
	connections sync.WaitGroup

	mu      sync.Mutex
	links   []*link // the seeds, and then the learnt addresses
	current *link   // where calls go if the routing has no choice; nil once it has failed
	turn    int     // of round robin
	roll    roll
}

func newRoute(seeds []string, policy Policy, options hadooprpc.ClientOptions) *route {
	r := &route{policy: policy, options: options, order: maphash.MakeSeed()}
	r.open, r.cancel = context.WithCancelCause(context.Background())
	for _, addr := range seeds {
		r.links = append(r.links, &link{addr: addr, seed: true})
	}
	if policy.RandomStart {
		rand.Shuffle(len(r.links), func(i, j int) { r.links[i], r.links[j] = r.links[j], r.links[i] })
	}
	return r
}

// A subject is what the ring needs to know of a call.
type subject struct {
	dir  string // empty if it has none
	read bool
}

// An attempt is one copy of a call, at one namenode.
type attempt struct {
	subject
	conn  *connection
	began time.Time
}

// begin chooses the namenode for an attempt, which must then be ended.
func (r *route) begin(s subject) attempt {
	r.mu.Lock()
	defer r.mu.Unlock()
	l := r.preferred(s)
	if l == nil {
		l = r.sticky()
	}
	l.load.calls++
	return attempt{s, r.connect(l), time.Now()}
}

// end records that an attempt is over, and whether the namenode served it.
func (r *route) end(a attempt, served bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	l := a.conn.link
	if l.load.calls--; served {
		l.silences = 0
	}
	if served && a.read {
		l.load.sample(time.Since(a.began))
	}
}

// preferred returns the routing's choice, or nil if it has none that is ready.
func (r *route) preferred(s subject) *link {
	switch r.policy.routing() {
	case Random:
		return r.nthReady(rand.Int())
	case RoundRobin:
		r.turn++
		return r.nthReady(r.turn)
	case OwnZone:
		if i := slices.IndexFunc(r.roll.wanted, r.ready); i >= 0 {
			return r.roll.wanted[i]
		}
	case Ring:
		if r.roll.ring != nil && s.dir != "" {
			return r.onRing(s)
		}
	}
	return nil
}

// nthReady counts round the wanted namenodes that are ready.
func (r *route) nthReady(n int) *link {
	ready := r.keepReady(slices.Clone(r.roll.wanted))
	if len(ready) == 0 {
		return nil
	}
	return ready[uint(n)%uint(len(ready))]
}

// onRing returns a directory's owner, or the neighbour that stands in for it.
func (r *route) onRing(s subject) *link {
	place, ways := r.roll.ring.Locate(s.dir), r.roll.ways
	keepers := r.keepReady([]*link{ways[place.Owner], ways[place.Next], ways[place.Previous]}[:min(3, len(ways))])
	switch {
	case len(keepers) == 0:
		return nil
	case s.read:
		return reader(keepers)
	}
	return keepers[0]
}

func (r *route) keepReady(links []*link) []*link {
	return slices.DeleteFunc(links, func(l *link) bool { return !r.ready(l) })
}

// ready reports whether l can take a call at once. If it lacks only a connection, that is begun.
func (r *route) ready(l *link) bool { return !l.avoided() && r.connect(l).serving() }

// sticky returns the current namenode. If that has failed, its successor is one that is
// connected and well, or else the one that failed longest ago, so that each gets its turn.
func (r *route) sticky() *link {
	if r.current != nil {
		return r.current
	}
	if i := slices.IndexFunc(r.links, func(l *link) bool { return !l.avoided() && l.conn != nil && l.conn.serving() }); i >= 0 {
		r.current = r.links[i]
	} else {
		r.current = slices.MinFunc(r.links, func(a, b *link) int { return a.failed.Compare(b.failed) })
	}
	return r.current
}

// connect returns l's connection, which is a new one if the last has ended.
func (r *route) connect(l *link) *connection {
	if l.conn == nil || l.conn.ctx.Err() != nil {
		c := &connection{route: r, link: l, opened: make(chan struct{})}
		c.ctx, c.end = context.WithCancelCause(r.open)
		if l.conn, l.published = c, ""; r.open.Err() == nil {
			r.connections.Go(func() {
				if err := panics.Contain(nil, "a connection to a namenode", func() error { c.run(); return nil }); err != nil {
					c.end(err)
				}
			})
		}
	}
	return l.conn
}

// failed moves on from l. Of the calls that fail there together only the first does, or
// they would skip namenodes that none had tried.
func (r *route) failed(l *link, why error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if l.failed = time.Now(); r.current != l {
		return
	}
	if r.current = nil; errors.Is(why, errSilent) {
		r.checkAll()
	}
}

// counts reports whether a failure at l says anything of the namenodes. An address that the
// client has learnt and never reached may mean nothing from where it is.
func (r *route) counts(l *link, why error) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return l.seed || (l.reached && !errors.Is(why, errHungUp))
}

// checkAll has every namenode dialled or probed. When one is silent its whole zone may be
// cut off, and silence is too slow to find one namenode at a time.
func (r *route) checkAll() {
	for _, l := range r.links {
		if r.ready(l) {
			l.conn.wanted.Store(true)
		}
	}
}

// lone reports whether the client knows of only one namenode.
func (r *route) lone() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.links) == 1
}

// patienceWith returns how long l may take over a probe. That grows each time it is
// abandoned, so a reply that fills a slow network for longer gets through in the end.
func (r *route) patienceWith(l *link) time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	return patience << min(l.silences, 6)
}

// abandon reports whether the calls that wait for a silent namenode have another to go to.
func (r *route) abandon(l *link) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.links) == 1 {
		return false
	}
	l.silences++
	r.checkAll()
	return true
}

// close ends every connection, and waits for that.
func (r *route) close() {
	r.mu.Lock()
	r.cancel(net.ErrClosed)
	r.mu.Unlock()
	r.connections.Wait()
}
