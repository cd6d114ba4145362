package placement

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"herdfs/namenode/internal/datanodes"
)

// shunAfter is how many nodes of a zone a writer must have failed to reach, for the zone to
// be its last resort. A zone that has just been lost still seems well, and Hadoop's client
// gives up after three tries.
const shunAfter = 2

// zonesOf returns the zones of a roster, with "" if some nodes have none.
func zonesOf(roster datanodes.Roster) (zones []string) {
	for _, n := range roster.Nodes {
		if !slices.Contains(zones, n.Zone) {
			zones = append(zones, n.Zone)
		}
	}
	return zones
}

// shunnedBy returns the zones that a writer's failures tell against.
//
// One failure is enough if the pipeline still has a node in that zone. Nothing is lost by
// going elsewhere, and the client may spend its other tries on copying from that node. It then
// blames the targets, so only its first failure is believed so far.
func shunnedBy(roster datanodes.Roster, req Request) (zones []string) {
	if len(req.Excluded) == 0 {
		return nil
	}
	var failed []*datanodes.Node
	for _, n := range roster.Nodes {
		if !slices.Contains(req.Excluded, n.UUID) {
			continue
		}
		failed = append(failed, n)
		if inZone(failed, n.Zone) == shunAfter || (n.UUID == req.Excluded[0] && inZone(nodesOf(req.Existing), n.Zone) > 0) {
			zones = append(zones, n.Zone)
		}
	}
	return zones
}

// zoneWishes says in which zones the next replica should go, best first: those that hold
// the fewest so far.
func (c *chooser) zoneWishes() (wishes []filter) {
	if len(c.zones) < 2 {
		return []filter{anywhere}
	}
	tiers := map[int][]string{}
	for _, zone := range c.zones {
		tier := inZone(c.chosen, zone)
		if slices.Contains(c.shunned, zone) {
			tier += math.MaxInt16
		}
		tiers[tier] = append(tiers[tier], zone)
	}
	for _, tier := range slices.Sorted(maps.Keys(tiers)) {
		zones := tiers[tier]
		wishes = append(wishes, func(n *datanodes.Node) bool { return slices.Contains(zones, n.Zone) })
	}
	return wishes
}

// inZone counts the nodes that are known to be in a zone.
func inZone(nodes []*datanodes.Node, zone string) (count int) {
	for _, n := range nodes {
		if n.Zone == zone && zone != "" {
			count++
		}
	}
	return count
}

// SortPipeline has a pipeline enter each zone once, and start in the sender's if it can. The
// order is otherwise kept.
func SortPipeline(sites []Site, sendersZone string) {
	zones := []string{sendersZone}
	if sendersZone == "" {
		zones = nil
	}
	for _, site := range sites {
		zones = append(zones, site.Node.Zone)
	}
	slices.SortStableFunc(sites, func(a, b Site) int {
		return cmp.Compare(slices.Index(zones, a.Node.Zone), slices.Index(zones, b.Node.Zone))
	})
}
