package repair

import (
	"context"
	"errors"
	"slices"

	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/owners"
	"herdfs/namenode/internal/placement"
	"herdfs/ndbschema"
)

// offersPerStream bounds the offers that one heartbeat tries. Some find no target.
const offersPerStream = 4

// An Order tells a datanode to copy a block to a chain of others.
type Order struct {
	Block   ndbschema.Block
	Targets []placement.Site
}

// A source is a datanode whose heartbeat is being answered.
type source struct {
	id int64
	// free is how many more copies it can make, and freeIfUrgent how many of last copies.
	free, freeIfUrgent int
	// chosen has the targets for each block. They are picked at random, and must be the
	// same each time that the operation is run.
	chosen map[int64][]blocks.Target
}

func (s *source) room(trouble ndbschema.Trouble) int {
	if trouble == ndbschema.LastCopy {
		return s.freeIfUrgent
	}
	return s.free
}

// Take returns orders for a datanode that is making so many copies already, the most urgent
// first. After an error there may still be some.
func (c *Crew) Take(ctx context.Context, tenure owners.Tenure, busy int64) (orders []Order, _ error) {
	pace := c.pace.Load()
	if _, offered := slices.BinarySearch(*c.sources.Load(), tenure.Datanode); !offered || busy >= pace.UrgentStreams {
		return nil, nil
	}
	offers, err := c.firstOffers(ctx, tenure.Datanode, offersPerStream*int(pace.UrgentStreams))
	s := &source{id: tenure.Datanode, free: int(pace.Streams - busy), freeIfUrgent: int(pace.UrgentStreams - busy), chosen: map[int64][]blocks.Target{}}
	if roster := c.Nodes.Roster(); roster.Duty(roster.Find(s.id)) != ndbschema.Serve {
		s.free = s.freeIfUrgent
	}
	for err == nil && len(offers) > 0 && s.room(offers[0].Trouble) > 0 {
		// Offers are in order of urgency, so each of these fits even if all before it are taken.
		n := 1
		for n < min(len(offers), blocksPerStep) && s.room(offers[n].Trouble) > n {
			n++
		}
		var taken []Order
		taken, err = c.take(tenure.Fenced(ctx), s, offers[:n])
		orders, offers = append(orders, taken...), offers[n:]
		s.free, s.freeIfUrgent = s.free-len(taken), s.freeIfUrgent-len(taken)
	}
	if errors.Is(err, owners.ErrDisowned) {
		err = nil
	}
	return orders, err
}

func (c *Crew) take(ctx context.Context, s *source, offers []ndbschema.CopyOffer) ([]Order, error) {
	ids := make([]int64, len(offers))
	for i, offer := range offers {
		ids[i] = offer.BlockID
	}
	e, err := c.examine(ctx, ids, func(e *exam, patients []*patient) error {
		for _, offer := range offers {
			ndbschema.CopyOffers.Delete(e.tx, offer)
		}
		for _, p := range patients {
			if _, err := e.treat(p, s); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return e.orders, nil
}

// replenish has s, if it is one of the block's sources, make the copies that are lacking.
// Otherwise it reports whether they are worth offering.
func (e *exam) replenish(p *patient, d *diagnosis, s *source, repair *ndbschema.Repair) (offer bool, _ error) {
	fit := e.fitness(p, d)
	if !slices.ContainsFunc(e.roster.Nodes, func(n *datanodes.Node) bool { return fit(n) && e.roster.Ready(n) }) {
		return false, e.makeRoom(p, d)
	}
	if s == nil || !slices.ContainsFunc(d.sources, on(s.id)) {
		return true, nil
	}
	policy, err := e.Placement(e.tx, p.file.ID)
	if policy == nil {
		return false, err
	}
	request := placement.Request{
		Repair: true, Replication: int64(d.lacking()), BlockSize: p.block.Length, Policy: policy, Fit: fit,
		Existing: placement.Sites(e.roster, slices.Concat(d.lasting(), d.late, d.ordered)),
	}
	targets, avoided, err := blocks.AvoidCondemned(e.tx, p.id, func(condemned []int64) (_ []blocks.Target, err error) {
		request.Barred = condemned
		barred := func(t blocks.Target) bool {
			return slices.Contains(condemned, t.Datanode) || !fit(e.roster.Find(t.Datanode))
		}
		if earlier := s.chosen[p.id]; len(earlier) != d.lacking() || slices.ContainsFunc(earlier, barred) {
			s.chosen[p.id], err = placement.Choose(e.roster, request)
		}
		return s.chosen[p.id], err
	})
	switch {
	case err != nil:
	case len(targets) > 0:
		e.order(p, d, s, targets)
		repair.Source, repair.OrderedAt = s.id, e.roster.Now.UnixMilli()
	case !avoided: // If a replica is being deleted, there will be room.
		err = e.makeRoom(p, d)
	}
	return false, err
}

// fitness returns a test of whether a copy of a block on a datanode would help. One that has
// lost a volume may take the block on another.
func (e *exam) fitness(p *patient, d *diagnosis) func(*datanodes.Node) bool {
	var holders []int64
	for _, r := range p.block.Replicas {
		// A volume may be back before the leader has said so.
		if !e.standings[r.Storage].Lost || e.roster.Find(r.Datanode).Storage(r.Storage) != nil {
			holders = append(holders, r.Datanode)
		}
	}
	widening := map[string]bool{} // by rack, which tells the zone
	return func(n *datanodes.Node) bool {
		widens, known := widening[n.Rack]
		if d.cramped && !known {
			widens = e.widens(d, n)
			widening[n.Rack] = widens
		}
		return (widens || !d.cramped) && !slices.Contains(holders, n.ID)
	}
}

func (e *exam) order(p *patient, d *diagnosis, s *source, targets []blocks.Target) {
	var copies []ndbschema.Replica
	for _, target := range targets {
		copies = append(copies, p.block.Order(e.tx, target))
	}
	d.ordered = append(d.ordered, copies...)
	chain := placement.Sites(e.roster, copies)
	placement.SortPipeline(chain, e.roster.Find(s.id).Zone)
	e.orders = append(e.orders, Order{p.block.Block, chain})
}
