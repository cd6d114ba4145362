package failover

import (
	"math/rand/v2"
	"sync/atomic"
)

// A route is the one place where a namenode is chosen. It keeps to one until that fails,
// and then takes the next.
type route struct {
	links   []*link
	current atomic.Int32 // index into links
}

func newRoute(links []*link, randomStart bool) *route {
	r := &route{links: links}
	if randomStart {
		r.current.Store(int32(rand.N(len(links))))
	}
	return r
}

// choose returns the namenode for the next attempt at a call.
func (r *route) choose() *link { return r.links[r.current.Load()] }

// failed moves on from l. Of the calls that fail there together only the first does, or
// they would skip namenodes that none had tried.
func (r *route) failed(l *link) {
	if i := r.current.Load(); r.links[i] == l {
		r.current.CompareAndSwap(i, (i+1)%int32(len(r.links)))
	}
}
