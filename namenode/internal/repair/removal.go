package repair

import (
	"slices"

	"herdfs/dal"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/placement"
	"herdfs/ndbschema"
)

// Every replica that repair deletes is condemned here, and only while the block has good
// ones that are certain.

// trim condemns the useless replicas of a block that has its replication, and the good ones
// beyond that.
func (e *exam) trim(p *patient, d *diagnosis) error {
	if len(d.good) < max(1, d.needed) || (len(d.useless) == 0 && len(d.good) <= d.wanted) {
		return nil
	}
	sites, err := e.certain(d.good)
	if sites == nil {
		return err
	}
	policy, err := e.Placement(e.tx, p.file.ID)
	if policy == nil {
		return err
	}
	e.condemn(d.useless)
	d.useless = nil
	for _, site := range placement.Surplus(sites, d.wanted, policy) {
		isIt := on(site.Node.ID)
		e.condemn([]ndbschema.Replica{d.good[slices.IndexFunc(d.good, isIt)]})
		d.good, d.sources = slices.DeleteFunc(d.good, isIt), slices.DeleteFunc(d.sources, isIt)
	}
	return nil
}

// makeRoom condemns one useless replica of a block that no other datanode can take, so that
// its own can. Without this, a cluster with as many nodes as replicas would never heal.
func (e *exam) makeRoom(p *patient, d *diagnosis) error {
	i := slices.IndexFunc(d.useless, func(r ndbschema.Replica) bool { return takesCopies(e.roster, e.roster.Find(r.Datanode)) })
	if i < 0 || len(d.ordered) > 0 {
		return nil
	}
	if sites, err := e.certain(d.good); sites == nil {
		return err
	}
	if policy, err := e.Placement(e.tx, p.file.ID); policy == nil {
		return err
	}
	e.condemn(d.useless[i : i+1])
	d.useless = slices.Delete(d.useless, i, i+1)
	return nil
}

// certain returns the sites of replicas, or nil if there is none or any is in doubt. One is
// if its datanode is silent, or has not given a whole report of its storage since it last
// registered or changed owner: news of its loss may have been dropped.
func (e *exam) certain(replicas []ndbschema.Replica) ([]placement.Site, error) {
	sites := placement.Sites(e.roster, replicas)
	if len(sites) == 0 || len(sites) < len(replicas) {
		return nil, nil
	}
	if current, err := reportsAreCurrent(e.tx, e.roster, sites); !current {
		return nil, err
	}
	return sites, nil
}

func reportsAreCurrent(tx *dal.Tx, roster datanodes.Roster, sites []placement.Site) (bool, error) {
	nodes, keys := make([]int64, len(sites)), make([]ndbschema.StorageKey, len(sites))
	for i, site := range sites {
		if !roster.Fresh(site.Node) {
			return false, nil
		}
		nodes[i], keys[i] = site.Node.ID, site.Storage.StorageKey
	}
	ownerships, err := ndbschema.Ownerships.GetAll(tx, nodes)
	if err != nil {
		return false, err
	}
	storages, err := ndbschema.Storages.GetAll(tx, keys)
	for i, storage := range storages {
		if owner := ownerships[i]; storage == nil || owner == nil || owner.Namenode == 0 || storage.ReportedIn != owner.Epoch {
			return false, err
		}
	}
	return err == nil, err
}
