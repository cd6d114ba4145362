package repair

import (
	"slices"

	"herdfs/namenode/internal/placement"
	"herdfs/ndbschema"
)

// Every replica that repair deletes is condemned here, and only while the block has good
// ones that are certain. A whole one is judged again by [Crew.Reconsider].

// trim condemns the useless replicas of a block that has its replication, and the good ones
// beyond that.
func (e *exam) trim(p *patient, d *diagnosis) error {
	if e.called(p) || len(d.good) < max(1, d.needed) || !d.hasSurplus() {
		return nil
	}
	sites, err := e.allCertain(d.good)
	if sites == nil {
		return err
	}
	policy, err := e.Placement(e.tx, p.file.ID)
	if policy == nil {
		return err
	}
	surplus := placement.Surplus(sites, d.wanted, policy, movesOf(d.good))
	e.dropHints(p)
	e.shed(p, slices.Concat(d.useless, d.stranded)...)
	d.useless, d.stranded = nil, nil
	for _, site := range surplus {
		isIt := on(site.Node.ID)
		e.shed(p, d.good[slices.IndexFunc(d.good, isIt)])
		d.good, d.sources = slices.DeleteFunc(d.good, isIt), slices.DeleteFunc(d.sources, isIt)
	}
	return nil
}

// makeRoom condemns one useless replica of a block that no other datanode can take, so that
// its own can. Without this, a cluster with as many nodes as replicas would never heal.
func (e *exam) makeRoom(p *patient, d *diagnosis) error {
	i := slices.IndexFunc(d.useless, func(r ndbschema.Replica) bool { return e.roster.Ready(e.roster.Find(r.Datanode)) })
	if i < 0 || len(d.ordered) > 0 {
		return nil
	}
	if sites, err := e.allCertain(d.good); sites == nil {
		return err
	}
	if policy, err := e.Placement(e.tx, p.file.ID); policy == nil {
		return err
	}
	e.shed(p, d.useless[i])
	d.useless = slices.Delete(d.useless, i, i+1)
	return nil
}

func (e *exam) shed(p *patient, replicas ...ndbschema.Replica) {
	for _, r := range replicas {
		p.block.Shed(e.tx, r, e.roster.Now)
		e.condemned = true
	}
}
