// Package schedule limits how many block reports run at once in the whole cluster.
//
// Only a datanode's owner can take its report, so what namenodes share out is permits. An
// owner holds one for each lease that it has granted, and the store keeps their sum within
// the limit. While nobody else is short, an owner simply takes what it wants. Otherwise it
// keeps to what the leader has allotted it.
//
// Leases are in their owner's memory, and no two clocks are compared. The permits of a
// namenode are free as soon as it has lost its seat.
package schedule

import (
	"slices"

	"herdfs/dal"
	"herdfs/namenode/internal/members"
	"herdfs/ndbschema"
)

// maxNamenodes bounds the scan of a table that has a row for each at most.
const maxNamenodes = 1024

func readPermits(tx *dal.Tx) ([]ndbschema.Permits, error) {
	return ndbschema.ReportPermits.Scan(tx, dal.Page[ndbschema.PermitKey]{Partition: ndbschema.Only, Limit: maxNamenodes})
}

func short(p ndbschema.Permits) bool { return p.Held < p.Wanted }

// A demand is what an owner tells the store of its datanodes.
type demand struct {
	running, waiting int64
	// served means that it has begun a report since it last spoke.
	served bool
}

func (d demand) wanted() int64 { return d.running + d.waiting }

// draw takes or gives back permits, and returns how many leases the namenode may have out.
// If it has more, it holds their permits until they end.
func (d demand) draw(tx *dal.Tx, view *members.View, limit int64) (usable int64, _ error) {
	key := ndbschema.PermitKey{Cluster: ndbschema.Only, Namenode: view.Seat.Namenode}
	rows, err := readPermits(tx)
	if err != nil {
		return 0, err
	}
	if rows, err = dropDeparted(tx, view, rows); err != nil {
		return 0, err
	}
	old := ndbschema.Permits{PermitKey: key}
	if i := slices.IndexFunc(rows, func(p ndbschema.Permits) bool { return p.PermitKey == key }); i >= 0 {
		old = rows[i]
		rows = slices.Delete(rows, i, i+1)
	}

	row, free, last := old, limit, int64(0)
	for _, other := range rows {
		free, last = free-other.Held, max(last, other.Ticket)
	}
	if usable = max(0, min(d.wanted(), free)); slices.ContainsFunc(rows, short) {
		usable = min(usable, old.Allotted)
	}
	if row.Wanted, row.Held = d.wanted(), max(d.running, usable); d.served || old.Wanted == 0 {
		row.Ticket = last + 1
	}
	switch {
	case row.Wanted == 0:
		ndbschema.ReportPermits.Delete(tx, key)
	case old.Wanted == 0:
		ndbschema.ReportPermits.Insert(tx, &row)
	case row != old:
		ndbschema.ReportPermits.Put(tx, &row)
	}
	return usable, nil
}

// dropDeparted deletes the rows of namenodes that have lost their seats, and returns the rest.
func dropDeparted(tx *dal.Tx, view *members.View, rows []ndbschema.Permits) (kept []ndbschema.Permits, err error) {
	for _, row := range rows {
		gone := false
		if !view.Has(row.Namenode) { // It may also have joined since the view was taken.
			if gone, err = members.Gone(tx, row.Namenode); err != nil {
				return nil, err
			}
		}
		if gone {
			ndbschema.ReportPermits.Delete(tx, row.PermitKey)
		} else {
			kept = append(kept, row)
		}
	}
	return kept, nil
}
