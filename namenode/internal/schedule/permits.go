// Package schedule limits how many block reports run at once in the whole cluster.
//
// Only a datanode's owner can take its report, so what namenodes share out is permits. An
// owner holds one for each lease that it has granted, and the store keeps their sum within
// the limit. While nobody else is short, an owner simply takes what it wants. Otherwise it
// keeps to what the leader has allotted it.
//
// If there are enough to go round, an owner keeps one in hand until another is short. So a
// report that comes alone costs no commit.
//
// Leases are in their owner's memory, and no two clocks are compared. The permits of a
// namenode are free as soon as it has lost its seat.
package schedule

import (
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

// A share is what a demand comes to.
type share struct {
	// usable is how many leases the namenode may have out. If it has more, it holds their
	// permits until they end.
	usable int64
	// scarce means that another namenode wants a permit, or may find none.
	scarce bool

	// old and row are its row before and after, and departed the rows of namenodes that have
	// lost their seats.
	old, row ndbschema.Permits
	departed []ndbschema.PermitKey
}

// reckon works out a share from the table.
func (d demand) reckon(tx *dal.Tx, view *members.View, limit int64) (s share, _ error) {
	rows, err := readPermits(tx)
	if err != nil {
		return s, err
	}
	s.old.PermitKey = ndbschema.PermitKey{Cluster: ndbschema.Only, Namenode: view.Seat.Namenode}
	free, lastTicket, contended := limit, int64(0), false
	for _, row := range rows {
		gone := false
		if !view.Has(row.Namenode) { // It may also have joined since the view was taken.
			if gone, err = members.Gone(tx, row.Namenode); err != nil {
				return s, err
			}
		}
		switch {
		case row.PermitKey == s.old.PermitKey:
			s.old = row
		case gone:
			s.departed = append(s.departed, row.PermitKey)
		default:
			free, lastTicket, contended = free-row.Held, max(lastTicket, row.Ticket), contended || short(row)
		}
	}

	s.usable, s.scarce = d.wanted(), contended || limit < int64(len(view.Members))
	if contended {
		s.usable = min(s.usable, s.old.Allotted)
	} else if !s.scarce {
		s.usable = max(s.usable, 1)
	}
	s.usable = max(0, min(s.usable, free))
	s.row = s.old
	if s.row.Wanted, s.row.Held = d.wanted(), max(d.running, s.usable); !exists(s.row) {
		s.row = ndbschema.Permits{PermitKey: s.row.PermitKey}
	} else if !exists(s.old) || d.served && contended {
		s.row.Ticket = lastTicket + 1
	}
	return s, nil
}

func exists(p ndbschema.Permits) bool { return p.Wanted > 0 || p.Held > 0 }

// stored reports whether the table already says so.
func (s share) stored() bool { return s.row == s.old && len(s.departed) == 0 }

func (s share) store(tx *dal.Tx) {
	for _, key := range s.departed {
		ndbschema.ReportPermits.Delete(tx, key)
	}
	switch {
	case s.row == s.old:
	case !exists(s.row):
		ndbschema.ReportPermits.Delete(tx, s.row.PermitKey)
	case !exists(s.old):
		ndbschema.ReportPermits.Insert(tx, &s.row)
	default:
		ndbschema.ReportPermits.Put(tx, &s.row)
	}
}
