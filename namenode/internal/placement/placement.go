// Package placement decides where replicas go, and which a reader tries first.
// It does no I/O.
package placement

import (
	"math/rand/v2"
	"net"
	"slices"
	"strconv"

	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/storagepolicy"
)

// samples is how many nodes are tried at random before all are looked at.
const samples = 16

// A Request asks for places to put replicas of a block.
type Request struct {
	// Replication is how many are wanted, besides the Existing ones.
	Replication int64
	BlockSize   int64
	Policy      *storagepolicy.Policy
	// Existing is what is left of a pipeline that has lost a node. A new block has none.
	Existing []Site
	Writer   Client
	// Repair means that the block has been written. No client waits, so neither will a silent
	// node do, nor is it an error to find none.
	Repair bool
	// MoreComing means that nodes which the roster has never known are about to register.
	MoreComing bool
	// AvoidLocal keeps replicas off the writer's machine, if there are others.
	AvoidLocal bool
	// Excluded are the UUIDs of nodes that the writer failed to reach.
	Excluded []string
	// Barred are the ids of further nodes that must not be used.
	Barred []int64
	// Fit, if set, says which of the rest may be.
	Fit func(*datanodes.Node) bool
	// Favored are the host:port addresses of nodes to use if possible.
	Favored []string
}

// Choose puts the first replica as near the writer as can be, and each further one in a zone
// that has the fewest so far.
//
// Within that it follows HDFS's default policy. The second replica is in another rack, and the
// third in the rack of the second, so that the pipeline crosses racks once and the block
// survives the loss of either. Further replicas are spread over the racks.
//
// Each replica goes on the type of storage that the policy names for it, or else on one
// of the policy's fallbacks.
//
// It returns fewer targets than were asked for if there are too few nodes, and an
// error if a new block gets none. While nodes are still finding a namenode that has just
// started, too few is [fault.NotReplicatedYet], on which the writer waits.
func Choose(roster datanodes.Roster, req Request) ([]blocks.Target, error) {
	c := newChooser(roster, req)
	fresh := []filter{roster.Fresh}
	if req.AvoidLocal {
		fresh = []filter{func(n *datanodes.Node) bool { return roster.Fresh(n) && n.IP != req.Writer.IP }, roster.Fresh}
	}
	c.fill(fresh...)
	if req.Repair {
		c.fallBack(fresh...)
		return c.targets, nil
	}
	if len(c.wanted) > 0 && (req.MoreComing || slices.ContainsFunc(roster.Nodes, roster.Awaited)) {
		return nil, fault.NotReplicatedYet.Errorf("Datanodes are still registering")
	}
	c.fallBack(fresh...)
	if len(c.targets) == 0 {
		c.fill(roster.Live)
		c.fallBack(roster.Live)
	}
	if len(c.chosen) == 0 {
		return nil, c.refusal()
	}
	return c.targets, nil
}

type filter func(*datanodes.Node) bool

func anywhere(*datanodes.Node) bool { return true }

type chooser struct {
	roster datanodes.Roster
	req    Request
	// zones are those of the roster, and shunned those of them that the writer had better avoid.
	zones, shunned []string
	// wanted has the storage type of each replica that has no place yet.
	wanted []storagepolicy.Type
	// chosen is the pipeline so far, and targets the part of it that is new.
	chosen  []*datanodes.Node
	targets []blocks.Target
}

func newChooser(roster datanodes.Roster, req Request) *chooser {
	c := &chooser{roster: roster, req: req, zones: zonesOf(roster), shunned: shunnedBy(roster, req)}
	first, rest := req.Policy.Lasting()
	for _, site := range req.Existing {
		c.chosen = append(c.chosen, site.Node)
		if site.Storage.Type == int64(first) {
			first = rest
		}
	}
	if c.wanted = slices.Repeat([]storagepolicy.Type{rest}, int(req.Replication)); len(c.wanted) > 0 {
		c.wanted[0] = first
	}
	return c
}

// fill places replicas on the types that they want, among each set of nodes in turn.
func (c *chooser) fill(sets ...filter) {
	for _, eligible := range sets {
		var lacking []storagepolicy.Type
		for _, wanted := range c.wanted {
			if slices.Contains(lacking, wanted) || !c.add(eligible, wanted) {
				lacking = append(lacking, wanted)
			}
		}
		c.wanted = lacking
	}
}

// fallBack places the remaining replicas on whatever types the policy allows instead.
func (c *chooser) fallBack(sets ...filter) {
	fallbacks := c.req.Policy.CreationFallbacks
	if len(c.req.Existing) > 0 || c.req.Repair {
		fallbacks = c.req.Policy.ReplicationFallbacks
	}
	for _, fallback := range fallbacks {
		for _, eligible := range sets {
			for len(c.wanted) > 0 && c.add(eligible, fallback) {
				c.wanted = c.wanted[1:]
			}
		}
	}
}

// add extends the pipeline by an eligible node with room on a type of storage, if it can.
func (c *chooser) add(eligible filter, storageType storagepolicy.Type) bool {
	fits := func(s datanodes.Storage) bool { return s.Type == int64(storageType) && s.Remaining >= c.req.BlockSize }
	for _, preferred := range c.preferences() {
		next := c.pick(func(n *datanodes.Node) bool {
			return preferred(n) && eligible(n) && c.available(n) && slices.ContainsFunc(n.Storages, fits)
		})
		if next != nil {
			c.chosen = append(c.chosen, next)
			c.targets = append(c.targets, blocks.Target{Datanode: next.ID, Storage: anyOf(next.Storages, fits).ID})
			return true
		}
	}
	return false
}

// preferences says where the next replica should go, best first.
func (c *chooser) preferences() (wishes []filter) {
	if len(c.req.Favored) > 0 {
		wishes = append(wishes, c.favored)
	}
	if len(c.chosen) == 0 {
		wishes = append(wishes, c.req.Writer.at(sameMachine))
	}
	rackWishes := c.rackWishes()
	for _, zone := range c.zoneWishes() {
		for _, rack := range rackWishes {
			wishes = append(wishes, func(n *datanodes.Node) bool { return zone(n) && rack(n) })
		}
	}
	return wishes
}

// rackWishes says where among equally good zones it should go, best first.
func (c *chooser) rackWishes() (wishes []filter) {
	switch {
	case len(c.chosen) == 0:
		if wishes = []filter{c.req.Writer.at(sameRack)}; c.req.Writer.Zone != "" {
			wishes = append(wishes, c.req.Writer.at(sameZone))
		}
	case len(c.chosen) == 2 && c.chosen[0].Rack != c.chosen[1].Rack && c.chosen[0].Zone == c.chosen[1].Zone:
		wishes = append(wishes, func(n *datanodes.Node) bool { return n.Rack == c.chosen[1].Rack })
	default:
		for limit := 1; limit <= c.fullestRack(); limit++ {
			wishes = append(wishes, func(n *datanodes.Node) bool { return c.inRack(n.Rack) < limit })
		}
	}
	return append(wishes, anywhere)
}

func (c *chooser) inRack(rack string) (count int) {
	for _, n := range c.chosen {
		if n.Rack == rack {
			count++
		}
	}
	return count
}

func (c *chooser) fullestRack() (count int) {
	for _, n := range c.chosen {
		count = max(count, c.inRack(n.Rack))
	}
	return count
}

func (c *chooser) favored(n *datanodes.Node) bool {
	port := strconv.FormatInt(n.TransferPort, 10)
	return slices.Contains(c.req.Favored, net.JoinHostPort(n.IP, port)) ||
		slices.Contains(c.req.Favored, net.JoinHostPort(n.Host, port))
}

// available goes by id, since the existing nodes may be from an earlier roster.
func (c *chooser) available(n *datanodes.Node) bool {
	taken := slices.ContainsFunc(c.chosen, func(chosen *datanodes.Node) bool { return chosen.ID == n.ID })
	return !taken && c.roster.Serves(n) && !slices.Contains(c.req.Excluded, n.UUID) && !slices.Contains(c.req.Barred, n.ID) &&
		(c.req.Fit == nil || c.req.Fit(n))
}

// pick returns one of the nodes that pass, each as likely as any other, or nil.
func (c *chooser) pick(passes filter) *datanodes.Node {
	nodes := c.roster.Nodes
	for range min(samples, len(nodes)) {
		if n := nodes[rand.N(len(nodes))]; passes(n) {
			return n
		}
	}
	return anyOf(nodes, passes)
}

// anyOf picks evenly among the items that pass, in one sweep. If none does it
// returns the zero value.
func anyOf[T any](items []T, passes func(T) bool) (picked T) {
	seen := 0
	for _, item := range items {
		if passes(item) {
			if seen++; rand.N(seen) == 0 {
				picked = item
			}
		}
	}
	return picked
}

func (c *chooser) refusal() error {
	live := 0
	for _, n := range c.roster.Nodes {
		if c.roster.Live(n) {
			live++
		}
	}
	return fault.Failed.Errorf("The block could only be written to 0 of the 1 minReplication nodes. "+
		"There are %d datanode(s) running and %d node(s) are excluded in this operation; "+
		"any others are leaving service, or have no volume with %d bytes free that the storage policy %s allows.",
		live, len(c.req.Excluded), c.req.BlockSize, c.req.Policy.Name)
}
