package repair

import (
	"slices"

	"herdfs/dal"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/placement"
	"herdfs/ndbschema"
)

// A replica is certain if its datanode is in service, has just been heard, and has given a
// whole report of its storage since it last registered or changed owner. Before that, news
// of its loss may have been dropped. Only certain replicas let another go.

// certain returns the sites of those replicas that are.
func (e *exam) certain(replicas []ndbschema.Replica) ([]placement.Site, error) {
	sites := slices.DeleteFunc(placement.Sites(e.roster, replicas), func(s placement.Site) bool { return !e.roster.Serves(s.Node) })
	var unknown []placement.Site
	for _, site := range sites {
		if _, known := e.current[site.Storage.ID]; !known {
			e.current[site.Storage.ID], unknown = false, append(unknown, site)
		}
	}
	current, err := AreCurrent(e.tx, e.roster, unknown)
	for i, is := range current {
		e.current[unknown[i].Storage.ID] = is
	}
	return slices.DeleteFunc(sites, func(s placement.Site) bool { return !e.current[s.Storage.ID] }), err
}

// allCertain returns the sites of replicas, or nil if there is none or any is in doubt.
func (e *exam) allCertain(replicas []ndbschema.Replica) ([]placement.Site, error) {
	sites, err := e.certain(replicas)
	if len(sites) == 0 || len(sites) < len(replicas) || err != nil {
		return nil, err
	}
	return sites, nil
}

// lookAhead has [exam.certain] cost two fetches for all the patients together.
func (e *exam) lookAhead(patients []*patient) error {
	var replicas []ndbschema.Replica
	for _, p := range patients {
		if p.block != nil {
			replicas = append(replicas, p.block.Replicas...)
		}
	}
	_, err := e.certain(replicas)
	return err
}

// AreCurrent reports for each site whether the store has all the news of it.
func AreCurrent(tx *dal.Tx, roster datanodes.Roster, sites []placement.Site) ([]bool, error) {
	nodes, keys := make([]int64, len(sites)), make([]ndbschema.StorageKey, len(sites))
	for i, site := range sites {
		nodes[i], keys[i] = site.Node.ID, site.Storage.StorageKey
	}
	owners, err := ndbschema.Ownerships.GetAll(tx, nodes)
	if err != nil {
		return nil, err
	}
	storages, err := ndbschema.Storages.GetAll(tx, keys)
	current := make([]bool, len(storages))
	for i, storage := range storages {
		node, owner := sites[i].Node, owners[i]
		current[i] = node.Beating && roster.Recent(node.Heard) && storage != nil && owner != nil && owner.Namenode != 0 && storage.ReportedIn == owner.Epoch
	}
	return current, err
}
