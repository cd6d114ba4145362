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

// zonesOf returns the zones of a roster, and for each how many of its nodes are excluded.
// Nodes without a zone are under "", and share no fate.
func zonesOf(roster datanodes.Roster, excluded []string) map[string]int {
	zones := map[string]int{}
	for _, n := range roster.Nodes {
		failed := zones[n.Zone]
		if n.Zone != "" && slices.Contains(excluded, n.UUID) {
			failed++
		}
		zones[n.Zone] = failed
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
	for zone, failed := range c.zones {
		tier := inZone(c.chosen, zone)
		if failed >= shunAfter {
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
