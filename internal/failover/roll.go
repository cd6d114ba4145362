package failover

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"maps"
	"slices"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
	"herdfs/internal/ring"
)

var errDeparted = errors.New("the namenode has left")

// A roll is the live namenodes, as one of them last gave them.
type roll struct {
	pool string           // the namespace's block pool
	ways map[string]*link // by published address
	// wanted are those that the routing chooses among, in an order of this client's own.
	wanted []*link
	ring   *ring.Ring // nil unless the routing needs it
}

func listNamenodes(ctx context.Context, client *hadooprpc.Client) (*hdfspb.GetNamenodesResponse, error) {
	list := new(hdfspb.GetNamenodesResponse)
	return list, client.Call(ctx, "getNamenodes", new(hdfspb.GetNamenodesRequest), list)
}

// learn takes in the list that source has given. It fails if that is of another namespace,
// as it may be at a published address that means something else where the client is.
func (r *route) learn(source *link, list *hdfspb.GetNamenodesResponse) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !source.seed && list.GetPoolId() != r.roll.pool {
		return fmt.Errorf("%s serves another namespace", source.addr)
	}
	live := list.GetNamenodes()
	self := slices.IndexFunc(live, (*hdfspb.LiveNamenode).GetAnswering)
	if self < 0 {
		return nil // It has yet to join, so its list is worth nothing.
	}
	source.published, source.reached = live[self].GetAddress(), true

	slices.SortFunc(live, func(a, b *hdfspb.LiveNamenode) int {
		return cmp.Compare(maphash.String(r.order, a.GetAddress()), maphash.String(r.order, b.GetAddress()))
	})
	routing, next := r.policy.routing(), roll{pool: list.GetPoolId(), ways: map[string]*link{}, ring: r.roll.ring}
	for _, n := range live {
		if addr := n.GetAddress(); addr != "" && next.ways[addr] == nil {
			next.ways[addr] = r.wayTo(addr)
			if routing != OwnZone || n.GetZone() == r.policy.Zone {
				next.wanted = append(next.wanted, next.ways[addr])
			}
		}
	}
	if routing == Ring && !maps.Equal(next.ways, r.roll.ways) {
		next.ring = ring.New(slices.Collect(maps.Keys(next.ways)))
	}
	r.roll = next
	r.dropDeparted()
	if routing != Sticky {
		r.seekAliases()
	}
	return nil
}

// wayTo returns the link to the namenode that publishes addr: a seed at which it has been
// found, or else that address itself.
func (r *route) wayTo(addr string) *link {
	i := slices.IndexFunc(r.links, func(l *link) bool { return l.seed && l.published == addr && l.conn.ctx.Err() == nil })
	if i < 0 {
		i = slices.IndexFunc(r.links, func(l *link) bool { return l.addr == addr })
	}
	if i < 0 {
		i, r.links = len(r.links), append(r.links, &link{addr: addr})
	}
	return r.links[i]
}

// dropDeparted forgets the learnt addresses that are no longer the way to a live namenode.
// It spares calls in flight, since one namenode may hear of a newcomer later than another.
func (r *route) dropDeparted() {
	r.links = slices.DeleteFunc(r.links, func(l *link) bool {
		if l.seed || r.roll.ways[l.addr] == l || l.load.calls > 0 {
			return false
		}
		if l.conn != nil {
			l.conn.end(fmt.Errorf("%s: %w", l.addr, errDeparted))
		}
		if r.current == l {
			r.current = nil
		}
		return true
	})
}

// seekAliases connects to the seeds that no namenode publishes, to find who is behind them.
// One may be the only way to a namenode whose published address is out of reach.
func (r *route) seekAliases() {
	for _, l := range r.links {
		if r.roll.ways[l.addr] == nil {
			r.ready(l)
		}
	}
}
