package repair

import (
	"slices"
	"time"

	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/placement"
	"herdfs/ndbschema"
)

// absenceMinimum is how many replicas stay within reach while others are absent with their zone.
const absenceMinimum = 2

// A diagnosis sorts the replicas of a committed block by what they are good for.
type diagnosis struct {
	// good ones are sound, reported and in service.
	good []ndbschema.Replica
	// resting ones are sound and in maintenance or absent, so they will be back.
	resting []ndbschema.Replica
	// sources can be copied from, whatever their standing.
	sources []ndbschema.Replica
	// late ones have been written and ordered ones are being copied. Neither is overdue.
	late, ordered []ndbschema.Replica
	// abandoned ones were ordered, and will not come.
	abandoned []ndbschema.Replica
	// useless ones can be reached, and deleted.
	useless []ndbschema.Replica
	// stranded ones are only presumed, and out of service. A survey goes by reports and would
	// never find them again, so they go once they have been replaced.
	stranded []ndbschema.Replica

	// wanted is the file's replication, and needed how many must be good for now.
	wanted, needed int
	// cramped means that they are enough, and in too few zones or racks.
	cramped bool
	// unfinished means that the file cannot be closed for want of this block.
	unfinished bool
}

// diagnose reads and writes nothing.
func (e *exam) diagnose(p *patient) *diagnosis {
	d := &diagnosis{wanted: int(p.file.Replication)}
	d.unfinished = p.file.Open && !p.block.Complete() && p.block.Index >= p.file.BlockCount-2
	var ordered []ndbschema.Replica
	minimum := int(e.MaintenanceMinimum)
	for _, r := range p.block.Replicas {
		standing, condition := e.standings[r.Storage], p.block.Condition(r)
		serving := standing == ndbschema.Standing{}
		whole := condition == blocks.Sound || condition == blocks.Presumed
		if whole && !standing.Lost {
			d.sources = append(d.sources, r)
		}
		switch {
		case condition == blocks.Ordered && serving:
			ordered = append(ordered, r)
		case condition == blocks.Ordered:
			d.abandoned = append(d.abandoned, r)
		case condition == blocks.Sound && serving:
			d.good = append(d.good, r)
		case condition == blocks.Sound && standing.Duty == ndbschema.Maintenance:
			d.resting = append(d.resting, r)
		case condition == blocks.Sound && standing.Absent:
			d.resting, minimum = append(d.resting, r), max(minimum, absenceMinimum)
		case r.Presumed && !serving && condition != blocks.Spared:
			d.stranded = append(d.stranded, r)
		case condition == blocks.Sound, condition == blocks.Spared, standing.Lost:
		case condition == blocks.Useless || (p.repair != nil && e.overdue(p.repair.Since)):
			d.useless = append(d.useless, r)
		case serving:
			d.late = append(d.late, r)
		}
	}
	if e.underWay(p.repair, d.sources, ordered) {
		d.ordered = ordered
	} else {
		d.abandoned = append(d.abandoned, ordered...)
	}
	d.needed = max(d.wanted-len(d.resting), min(d.wanted, minimum))
	if len(d.good) >= d.needed && len(d.late) == 0 {
		d.cramped = e.narrowness(d) > 0
	}
	return d
}

// underWay reports whether the copies that a repair last ordered may yet come. They form a
// chain, which breaks if any of its datanodes falls silent.
func (e *exam) underWay(repair *ndbschema.Repair, sources, copies []ndbschema.Replica) bool {
	if repair == nil || e.overdue(repair.OrderedAt) {
		return false
	}
	interrupted := func(r ndbschema.Replica) bool {
		return e.roster.Interrupted(e.roster.Find(r.Datanode), time.UnixMilli(repair.OrderedAt))
	}
	source := slices.IndexFunc(sources, on(repair.Source))
	return source >= 0 && !interrupted(sources[source]) && !slices.ContainsFunc(copies, interrupted)
}

func on(datanode int64) func(ndbschema.Replica) bool {
	return func(r ndbschema.Replica) bool { return r.Datanode == datanode }
}

// narrowness counts the zones and racks that a block lacks, or would with replicas on more nodes.
func (e *exam) narrowness(d *diagnosis, more ...*datanodes.Node) int {
	holders := more
	for _, r := range d.lasting() {
		holders = append(holders, e.roster.Find(r.Datanode))
	}
	return placement.SpreadOf(holders).Lacks(e.widest.Within(d.wanted))
}

// widens reports whether a replica on a node gives a cramped block a zone or rack that it lacks.
func (e *exam) widens(d *diagnosis, node *datanodes.Node) bool {
	return e.narrowness(d, node) < e.narrowness(d)
}

// overdue holds for a time far ahead too, which a wrong clock has left.
func (e *exam) overdue(since int64) bool {
	return e.roster.Now.Sub(time.UnixMilli(since)).Abs() >= e.patience()
}

// lasting returns the replicas that the block can count on in the long run.
func (d *diagnosis) lasting() []ndbschema.Replica { return slices.Concat(d.good, d.resting) }

// hasSurplus reports whether the block has replicas to remove, once it has enough good ones.
func (d *diagnosis) hasSurplus() bool {
	return len(d.useless)+len(d.stranded) > 0 || len(d.good) > d.wanted
}

// lacking is how many copies are still to be ordered.
func (d *diagnosis) lacking() int {
	if d.cramped {
		return 1 - min(1, len(d.ordered))
	}
	return max(0, d.needed-len(d.good)-len(d.late)-len(d.ordered))
}

// trouble returns 0 for a healthy block.
func (d *diagnosis) trouble() ndbschema.Trouble {
	having := len(d.good) + len(d.late)
	switch {
	case d.unfinished:
		return ndbschema.Unconfirmed
	case len(d.sources) == 0:
		return ndbschema.Missing
	case having < d.needed && having <= 1:
		return ndbschema.LastCopy
	case 3*having < d.needed:
		return ndbschema.FewCopies
	case having < d.needed:
		return ndbschema.Short
	case d.cramped:
		return ndbschema.Misplaced
	case len(d.late)+len(d.ordered) > 0:
		return ndbschema.Unconfirmed
	case d.hasSurplus():
		return ndbschema.Surplus
	default:
		return 0
	}
}
