package placement

import (
	"path"

	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/topology"
)

// A Client is where a reader or writer is. The zero value is near to nothing.
type Client struct {
	IP string
	topology.Place
}

// A distance is how far a node is from a client.
type distance int

const (
	sameMachine distance = iota
	sameRack
	sameZone
	unknownZone
	otherZone
	// The rest are for nodes that a reader should try last, wherever they are.
	leaving
	silent
)

// distanceTo goes by zone before address, since one machine may play several zones.
func (c Client) distanceTo(n *datanodes.Node) distance {
	known := c.Zone != "" && n.Zone != ""
	switch {
	case known && n.Zone != c.Zone:
		return otherZone
	case n.IP == c.IP:
		return sameMachine
	case n.Rack == c.Rack, c.Zone != "" && n.Zone == "" && path.Base(n.Rack) == path.Base(c.Rack):
		return sameRack
	case known:
		return sameZone
	default:
		return unknownZone
	}
}

func (c Client) at(d distance) filter {
	return func(n *datanodes.Node) bool { return c.distanceTo(n) == d }
}
