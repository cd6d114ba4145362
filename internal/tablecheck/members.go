package tablecheck

import "herdfs/ndbschema"

func checkNamenode(r *reading, member *ndbschema.Namenode) { need(r, ndbschema.Seats, member.ID) }

func checkSeat(r *reading, seat *ndbschema.Seat) {
	if get(r, ndbschema.Namenodes, seat.Namenode) == nil {
		r.failf("namenode_seats: %d has a seat, and is no member", seat.Namenode)
	}
}
