package schedule

import (
	"cmp"
	"context"
	"slices"

	"herdfs/dal"
	"herdfs/namenode/internal/members"
	"herdfs/ndbschema"
)

// An Allotter is the leader's part: it divides the permits when there are too few.
type Allotter struct {
	runner *dal.Runner
	member *members.Member
	limit  int64
	loads  map[int64]load // by namenode
}

// A load follows the calls that clients make to a namenode.
type load struct {
	total int64
	// recent counts each round's calls at half the weight of the next's.
	recent int64
}

// NewAllotter returns an Allotter of so many permits.
func NewAllotter(runner *dal.Runner, member *members.Member, limit int) *Allotter {
	return &Allotter{runner: runner, member: member, limit: int64(limit)}
}

// Round brings the allotments up to date. One call runs at a time.
func (a *Allotter) Round(ctx context.Context) error {
	view := a.member.View()
	if a.weigh(view.Members); !view.HasPeers() {
		return nil
	}
	revise := func(tx *dal.Tx) ([]ndbschema.Permits, error) {
		rows, err := readPermits(tx)
		rows = slices.DeleteFunc(rows, func(p ndbschema.Permits) bool { return !view.Has(p.Namenode) })
		if !slices.ContainsFunc(rows, short) {
			return nil, err
		}
		return slices.DeleteFunc(allot(rows, a.loads, a.limit), func(p ndbschema.Permits) bool { return slices.Contains(rows, p) }), err
	}
	// Nearly every round has nothing to change, and should lock nothing.
	if changed, err := dal.View(ctx, a.runner, revise); len(changed) == 0 {
		return err
	}
	return a.runner.Update(ctx, func(tx *dal.Tx) error {
		changed, err := revise(tx)
		for i := range changed {
			ndbschema.ReportPermits.Put(tx, &changed[i])
		}
		return err
	})
}

func (a *Allotter) weigh(present []ndbschema.Namenode) {
	loads := make(map[int64]load, len(present))
	for _, n := range present {
		l := load{total: n.Calls}
		if old, known := a.loads[n.ID]; known {
			l.recent = old.recent/2 + max(0, n.Calls-old.total)
		}
		loads[n.ID] = l
	}
	a.loads = loads
}

// allot returns the rows with their allotments. Each namenode gets one permit, in order of
// ticket, so that none starves however busy it is. Each of the rest goes to the one that it
// burdens least.
func allot(rows []ndbschema.Permits, loads map[int64]load, limit int64) []ndbschema.Permits {
	rows = slices.SortedFunc(slices.Values(rows), func(a, b ndbschema.Permits) int { return cmp.Compare(a.Ticket, b.Ticket) })
	// A report is itself a load. Counting it as the mean keeps a few calls in a quiet cluster,
	// or none, from deciding everything.
	base := int64(1)
	for i := range rows {
		rows[i].Allotted, base = 0, base+loads[rows[i].Namenode].recent/int64(len(rows))
	}
	burden := func(p *ndbschema.Permits) int64 { return p.Allotted * (base + loads[p.Namenode].recent) }
	for range limit {
		var next *ndbschema.Permits
		for i := range rows {
			if p := &rows[i]; p.Allotted < p.Wanted && (next == nil || burden(p) < burden(next)) {
				next = p
			}
		}
		if next == nil {
			break
		}
		next.Allotted++
	}
	return rows
}
