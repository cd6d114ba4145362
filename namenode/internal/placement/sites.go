package placement

import (
	"cmp"
	"math/rand/v2"
	"slices"

	"herdfs/namenode/internal/datanodes"
	"herdfs/ndbschema"
)

// A Site is a place where a replica can be reached.
type Site struct {
	Node    *datanodes.Node
	Storage *datanodes.Storage
}

// Sites returns the sites of replicas in the same order, leaving out those on
// dead nodes and lost volumes.
func Sites(roster datanodes.Roster, replicas []ndbschema.Replica) []Site {
	sites := make([]Site, 0, len(replicas))
	for _, r := range replicas {
		if n := roster.Find(r.Datanode); n != nil && !roster.Dead(n) {
			if s := n.Storage(r.Storage); s != nil {
				sites = append(sites, Site{n, s})
			}
		}
	}
	return sites
}

// ForRecovery returns the sites that the primary of a recovery should call. A silent node
// would cost it a timeout, so those are left out, unless that leaves only one.
func ForRecovery(roster datanodes.Roster, replicas []ndbschema.Replica) []Site {
	all := Sites(roster, replicas)
	if heard := slices.DeleteFunc(slices.Clone(all), func(s Site) bool { return roster.Stale(s.Node) }); len(heard) > 1 {
		return heard
	}
	return all
}

// SortForReader puts sites in the order that a reader should try them: nearest
// first, and last those that are leaving service or silent. Equals are shuffled, to
// spread the load.
func SortForReader(roster datanodes.Roster, sites []Site, reader Client) {
	rank := func(s Site) distance {
		switch {
		case !roster.Fresh(s.Node):
			return silent
		case !roster.Serves(s.Node):
			return leaving
		default:
			return reader.distanceTo(s.Node)
		}
	}
	rand.Shuffle(len(sites), func(i, j int) { sites[i], sites[j] = sites[j], sites[i] })
	slices.SortStableFunc(sites, func(a, b Site) int { return cmp.Compare(rank(a), rank(b)) })
}
