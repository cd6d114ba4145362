package tablecheck

import (
	"herdfs/dal"
	"herdfs/ndbschema"
)

// checkQuarantine checks a datanode's totals against its quarantined replicas.
func checkQuarantine(l *look, datanode int64) {
	type totals struct{ Replicas, Bytes, Unapproved int64 }
	var counted totals
	var q ndbschema.Quarantine
	recount(l, ndbschema.QuarantinedReplicas, func(r *reading, after *ndbschema.QuarantineKey) (ndbschema.Quarantine, []ndbschema.QuarantinedReplica) {
		q = valueOf(get(r, ndbschema.Quarantines, datanode))
		q.Clock = 0 // It runs all the while, and sums up nothing.
		return q, scan(r, ndbschema.QuarantinedReplicas, dal.Page[ndbschema.QuarantineKey]{Partition: datanode, After: after, Limit: pageSize})
	}, func(replica *ndbschema.QuarantinedReplica) {
		counted.Replicas, counted.Bytes = counted.Replicas+1, counted.Bytes+replica.Length
		if replica.Serial > q.ApprovedThrough && !replica.Copied {
			counted.Unapproved++
		}
	})
	l.note(q.Admitted)
	expect(&l.findings, "quarantines", datanode, totals{q.Replicas, q.Bytes, q.Unapproved}, counted)
	if q != (ndbschema.Quarantine{}) && counted.Replicas == 0 {
		l.failf("quarantines: %d has a row, and no replica", datanode)
	}
}

// checkQuarantined takes the datanodes that a sweep of the totals cannot find.
func checkQuarantined(l *look, datanode int64) {
	var totalled bool
	if l.read(func(r *reading) { totalled = get(r, ndbschema.Quarantines, datanode) != nil }); !totalled {
		checkQuarantine(l, datanode)
	}
}
