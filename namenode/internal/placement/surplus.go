package placement

import (
	"cmp"
	"slices"

	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/storagepolicy"
)

// safeRacks is how many racks a block must be in to survive the loss of one.
const safeRacks = 2

// RacksWanted returns how many racks a block with enough replicas should be in.
func RacksWanted(roster datanodes.Roster) int {
	var racks []string
	for _, n := range roster.Nodes {
		if len(racks) < safeRacks && !roster.Dead(n) && roster.Serves(n) && !slices.Contains(racks, n.Rack) {
			racks = append(racks, n.Rack)
		}
	}
	return len(racks)
}

// Racks counts the racks of sites.
func Racks(sites []Site) int {
	racks := make([]string, len(sites))
	for i, site := range sites {
		racks[i] = site.Node.Rack
	}
	slices.Sort(racks)
	return len(slices.Compact(racks))
}

// Surplus returns the sites that a block can best do without, so that keep are left.
//
// It keeps the block in two racks. Then it gives up types of storage that the policy does
// not ask for, then racks that hold more than one replica, then the fullest volumes.
func Surplus(sites []Site, keep int, policy *storagepolicy.Policy) (surplus []Site) {
	for sites = slices.Clone(sites); len(sites) > keep; {
		racks := Racks(sites)
		without := func(s Site) []Site {
			return slices.DeleteFunc(slices.Clone(sites), func(other Site) bool { return other == s })
		}
		loss := func(s Site) []int64 {
			rest := without(s)
			spread := Racks(rest)
			return []int64{
				int64(min(racks, safeRacks, keep) - min(spread, safeRacks, keep)),
				int64(typesLacking(rest, keep, policy)), int64(racks - spread), s.Storage.Remaining,
			}
		}
		least := slices.MinFunc(sites, func(a, b Site) int {
			return cmp.Or(slices.Compare(loss(a), loss(b)), cmp.Compare(a.Node.ID, b.Node.ID))
		})
		surplus, sites = append(surplus, least), without(least)
	}
	return surplus
}

// typesLacking counts the replicas that a policy asks for, and sites do not have.
func typesLacking(sites []Site, replication int, policy *storagepolicy.Policy) int {
	first, rest := policy.Lasting()
	wanted := append([]storagepolicy.Type{first}, slices.Repeat([]storagepolicy.Type{rest}, replication-1)...)
	for _, site := range sites {
		if i := slices.Index(wanted, storagepolicy.Type(site.Storage.Type)); i >= 0 {
			wanted = slices.Delete(wanted, i, i+1)
		}
	}
	return len(wanted)
}
