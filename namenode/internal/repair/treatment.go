package repair

import (
	"slices"
	"time"

	"herdfs/namenode/internal/blocks"
	"herdfs/ndbschema"
)

// longestWait bounds the time between looks at a block for which nothing can be done.
const longestWait = time.Hour

// treatAll is the exam that orders no copy.
func (e *exam) treatAll(patients []*patient) error {
	for _, p := range patients {
		if _, err := e.treat(p, nil); err != nil {
			return err
		}
	}
	return nil
}

// treat does what can be done for a block, and writes down what is left. If a source is
// given, it may be ordered to copy the block. The diagnosis is nil if there is none to make.
func (e *exam) treat(p *patient, source *source) (*diagnosis, error) {
	switch {
	case p.block == nil:
		return nil, nil
	case p.file == nil || p.inWritersHands():
		e.dropHints(p)
		e.discharge(p)
		return nil, nil
	case p.block.Stored():
		e.dropHints(p)
		if p.block.KeepUntil == 0 && len(p.block.Replicas) > 0 { // It has been reported since the others were freed.
			blocks.RequestReview(e.tx, p.id, e.roster.Now)
		}
		return nil, nil
	case e.called(p) && p.block.Short(p.file):
		e.discharge(p) // It is checked when the roll call ends.
		return nil, nil
	}
	if p.block.Realign(e.tx, e.call, e.roster.Now) {
		e.realigning = append(e.realigning, p.id)
	}
	d := e.diagnose(p)
	for _, r := range d.abandoned {
		// If it comes after all, its report adds it again.
		ndbschema.Replicas.Delete(e.tx, r.ReplicaKey)
		p.forget(r)
	}
	if len(d.good) <= d.wanted {
		e.dropHints(p)
	}
	if err := e.trim(p, d); err != nil {
		return nil, err
	}
	if d.trouble() == 0 {
		e.discharge(p)
		return d, nil
	}
	next := ndbschema.Repair{BlockID: p.id, Since: e.roster.Now.UnixMilli()}
	if p.repair != nil {
		next = *p.repair
	}
	var err error
	if next.Offered = false; d.lacking() > 0 && d.trouble() < ndbschema.Missing && !e.called(p) {
		next.Offered, err = e.replenish(p, d, source, &next)
	}
	next.Trouble, next.Wanted, next.Good, next.Corrupt = d.trouble(), int64(d.wanted), int64(len(d.good)), int64(len(d.useless))
	due := e.nextLook(d, &next).UnixMilli()
	// A survey finds most repairs as it left them.
	if unchanged := p.repair != nil && next == *p.repair && source == nil; !unchanged || next.DueAt <= e.roster.Now.UnixMilli() || due < next.DueAt {
		next.DueAt = due
		e.record(p, d, &next)
	}
	return d, err
}

func (p *patient) forget(r ndbschema.Replica) {
	p.block.Replicas = slices.DeleteFunc(p.block.Replicas, on(r.Datanode))
}

func (e *exam) record(p *patient, d *diagnosis, next *ndbschema.Repair) {
	e.withdrawOffers(p)
	if next.Offered {
		for _, r := range d.sources {
			ndbschema.CopyOffers.Put(e.tx, &ndbschema.CopyOffer{Datanode: r.Datanode, Trouble: next.Trouble, BlockID: p.id})
		}
		e.offered = true
	}
	ndbschema.Repairs.Put(e.tx, next)
	e.setAiling(p, true)
}

// nextLook waits as long again as the trouble has lasted, so that one without a cure costs
// ever less.
func (e *exam) nextLook(d *diagnosis, repair *ndbschema.Repair) time.Time {
	age, limit := e.roster.Now.Sub(time.UnixMilli(repair.Since)), longestWait
	switch {
	case len(d.ordered) > 0:
		return time.UnixMilli(repair.OrderedAt).Add(e.patience())
	case repair.Offered:
		age = max(age, e.patience())
	case len(d.late) > 0:
		limit = e.patience() - age
	case repair.Trouble == ndbschema.Surplus:
		limit = e.patience()
	}
	return e.roster.Now.Add(max(e.Interval, min(age, limit)))
}

func (e *exam) discharge(p *patient) {
	if p.block.Ailing {
		e.withdrawOffers(p)
		ndbschema.Repairs.Delete(e.tx, p.id)
		e.setAiling(p, false)
	}
}

// withdrawOffers leaves those to datanodes that have since lost their replicas. Each is
// dropped when its turn comes.
func (e *exam) withdrawOffers(p *patient) {
	if p.repair != nil && p.repair.Offered {
		for _, r := range p.block.Replicas {
			ndbschema.CopyOffers.Delete(e.tx, ndbschema.CopyOffer{Datanode: r.Datanode, Trouble: p.repair.Trouble, BlockID: p.id})
		}
	}
}

func (e *exam) setAiling(p *patient, ailing bool) {
	if p.block.Ailing != ailing {
		p.block.Ailing = ailing
		ndbschema.Blocks.Put(e.tx, &p.block.Block)
	}
}
