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
)

// disk is the number of Hadoop's storage type DISK, where its default storage
// policy puts every replica.
const disk = 1

// samples is how many nodes are tried at random before all are looked at.
const samples = 16

// A Client is where a reader or writer is. The zero value is near to nothing.
type Client struct {
	IP, Rack string
}

// A Request asks for the pipeline of a new block.
type Request struct {
	Replication int64
	BlockSize   int64
	Writer      Client
	// AvoidLocal keeps replicas off the writer's machine, if there are others.
	AvoidLocal bool
	// Excluded are the UUIDs of nodes that the writer failed to reach.
	Excluded []string
	// Favored are the host:port addresses of nodes to use if possible.
	Favored []string
}

// Choose follows HDFS's default policy. The first replica is as near the writer
// as can be, the second in another rack, and the third in the rack of the second,
// so that the pipeline crosses racks once and the block survives the loss of
// either. Further replicas are spread over the racks.
//
// It returns fewer targets than were asked for if there are too few nodes, and an
// error if there is none. While nodes are still finding a namenode that has just
// started, too few is [fault.NotReplicatedYet], on which the writer waits.
func Choose(roster datanodes.Roster, req Request) ([]blocks.Target, error) {
	c := chooser{roster: roster, req: req}
	offWriter := func(n *datanodes.Node) bool { return roster.Fresh(n) && n.IP != req.Writer.IP }
	if req.AvoidLocal {
		c.fill(offWriter)
	}
	c.fill(roster.Fresh)
	if int64(len(c.chosen)) < req.Replication && slices.ContainsFunc(roster.Nodes, roster.Awaited) {
		return nil, fault.NotReplicatedYet.Errorf("Datanodes are still registering")
	}
	if len(c.chosen) == 0 {
		c.fill(roster.Live)
	}
	if len(c.chosen) == 0 {
		return nil, c.refusal()
	}
	targets := make([]blocks.Target, len(c.chosen))
	for i, n := range c.chosen {
		targets[i] = blocks.Target{Datanode: n.ID, Storage: anyOf(n.Storages, c.hasRoom).ID}
	}
	return targets, nil
}

type filter func(*datanodes.Node) bool

func anywhere(*datanodes.Node) bool { return true }

type chooser struct {
	roster datanodes.Roster
	req    Request
	chosen []*datanodes.Node
}

// fill adds eligible nodes for as long as it wants and finds any.
func (c *chooser) fill(eligible filter) {
	for int64(len(c.chosen)) < c.req.Replication {
		var next *datanodes.Node
		for _, preferred := range c.preferences() {
			next = c.pick(func(n *datanodes.Node) bool { return preferred(n) && eligible(n) && c.available(n) })
			if next != nil {
				break
			}
		}
		if next == nil {
			return
		}
		c.chosen = append(c.chosen, next)
	}
}

// preferences says where the next replica should go, best first.
func (c *chooser) preferences() (wishes []filter) {
	inRack := func(rack string) filter { return func(n *datanodes.Node) bool { return n.Rack == rack } }
	rackHoldsUnder := func(limit int) filter { return func(n *datanodes.Node) bool { return c.inRack(n.Rack) < limit } }

	if len(c.req.Favored) > 0 {
		wishes = append(wishes, c.favored)
	}
	switch {
	case len(c.chosen) == 0:
		wishes = append(wishes, func(n *datanodes.Node) bool { return n.IP == c.req.Writer.IP }, inRack(c.req.Writer.Rack))
	case len(c.chosen) == 2 && c.chosen[0].Rack != c.chosen[1].Rack:
		wishes = append(wishes, inRack(c.chosen[1].Rack))
	default:
		for limit := 1; limit <= c.fullestRack(); limit++ {
			wishes = append(wishes, rackHoldsUnder(limit))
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

func (c *chooser) available(n *datanodes.Node) bool {
	return !slices.Contains(c.chosen, n) && !slices.Contains(c.req.Excluded, n.UUID) &&
		slices.ContainsFunc(n.Storages, c.hasRoom)
}

func (c *chooser) hasRoom(s datanodes.Storage) bool {
	return s.Type == disk && s.Remaining >= c.req.BlockSize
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
		"There are %d datanode(s) running and %d node(s) are excluded in this operation; any others have no DISK volume with %d bytes free.",
		live, len(c.req.Excluded), c.req.BlockSize)
}
