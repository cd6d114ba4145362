package placement

import (
	"slices"

	"herdfs/namenode/internal/datanodes"
)

// safeRacks is how many racks a block must be in to survive the loss of one.
const safeRacks = 2

// A Spread is a number of zones and a number of racks.
type Spread struct{ Zones, Racks int }

// SpreadOf counts the zones and racks of the nodes that hold a block. A node of unknown zone
// may be in any, so it counts as one of its own. Otherwise blocks would be moved to and fro
// while a cluster's nodes are being given their zones.
func SpreadOf(holders []*datanodes.Node) Spread {
	s := known(holders)
	for _, n := range holders {
		if n.Zone == "" {
			s.Zones++
		}
	}
	return s
}

// Widest returns the spread that these nodes let a block aim for: each zone, and two racks.
func Widest(serving []*datanodes.Node) Spread {
	s := known(serving)
	return Spread{s.Zones, min(s.Racks, safeRacks)}
}

func known(nodes []*datanodes.Node) Spread {
	var zones, racks []string
	for _, n := range nodes {
		if racks = append(racks, n.Rack); n.Zone != "" {
			zones = append(zones, n.Zone)
		}
	}
	slices.Sort(zones)
	slices.Sort(racks)
	return Spread{len(slices.Compact(zones)), len(slices.Compact(racks))}
}

// Within returns as much of a spread as so many replicas can have.
func (s Spread) Within(replication int) Spread {
	return Spread{min(s.Zones, replication), min(s.Racks, replication)}
}

// Lacks returns how many zones and racks s has too few for a goal.
func (s Spread) Lacks(goal Spread) int {
	return max(0, goal.Zones-s.Zones) + max(0, goal.Racks-s.Racks)
}
