package tablecheck

import "herdfs/ndbschema"

// checkKeptPlace is for the top of a kept tree, which is in no directory.
func checkKeptPlace(r *reading, top *ndbschema.Inode) {
	if key := top.KeptKey(); key.Inode != top.ID || get(r, ndbschema.KeptTrees, key) == nil {
		r.failf("kept: inode %d at %v has no row", top.ID, top.InodeKey)
	}
}

func checkKept(r *reading, kept *ndbschema.Kept) {
	if top := valueOf(get(r, ndbschema.Inodes, kept.Place())); top.ID != kept.Inode || top.Type != kept.Type {
		r.failf("kept: %+v has no such inode at its place", kept.KeptKey)
	}
	if get(r, ndbschema.KeptChecks, kept.Check()) == nil {
		r.failf("kept_checks: %+v has nothing, and would never expire", kept.KeptKey)
	}
}

func checkKeptCheck(r *reading, check *ndbschema.KeptCheck) {
	if kept := get(r, ndbschema.KeptTrees, check.KeptKey); kept == nil || kept.Check() != *check {
		r.failf("kept_checks: %+v is not what any kept tree is due", *check)
	}
}

func checkKeptTotal(l *look) {
	var counted ndbschema.KeptTotal
	stored := recount(l, ndbschema.KeptTrees, func(r *reading, after *ndbschema.KeptKey) (ndbschema.KeptTotal, []ndbschema.Kept) {
		total := valueOf(get(r, ndbschema.KeptTotals, ndbschema.Only))
		return ndbschema.KeptTotal{Entries: total.Entries, Extent: total.Extent}, browse(r, ndbschema.KeptTrees, after)
	}, func(kept *ndbschema.Kept) {
		if kept.Counted() {
			counted.Entries, counted.Extent = counted.Entries+1, counted.Plus(kept.Extent)
		}
	})
	expect(&l.findings, "kept_totals", ndbschema.Only, stored, counted)
}
