package tablecheck

import (
	"fmt"
	"strings"
	"testing"

	"herdfs/dal"
	"herdfs/ndbschema"
)

func TestKeptTrees(t *testing.T) {
	extent := ndbschema.Extent{Names: 1}
	kept := &ndbschema.Kept{KeptKey: ndbschema.KeptKey{DeletedAt: 5, Inode: strayID}, ExpiresAt: 9, Type: ndbschema.TypeFile, Extent: extent}
	for want, damage := range map[string]func(*dal.Tx){
		"[]":                            func(*dal.Tx) {},
		"kept: inode 3":                 func(tx *dal.Tx) { ndbschema.KeptTrees.Delete(tx, kept.KeptKey) },
		"no such inode at its place":    func(tx *dal.Tx) { ndbschema.Inodes.Delete(tx, kept.Place()) },
		"would never expire":            func(tx *dal.Tx) { ndbschema.KeptChecks.Delete(tx, kept.Check()) },
		"not what any kept tree is due": func(tx *dal.Tx) { ndbschema.KeptChecks.Put(tx, &ndbschema.KeptCheck{DueAt: 7, KeptKey: kept.KeptKey}) },
		"kept_totals":                   func(tx *dal.Tx) { ndbschema.KeptTotals.Delete(tx, ndbschema.Only) },
	} {
		runner := stored(t, func(rows *tables) {
			rows.inodes = append(rows.inodes, &ndbschema.Inode{InodeKey: kept.Place(), ID: strayID, Type: kept.Type})
			rows.inodeRefs = append(rows.inodeRefs, &ndbschema.InodeRef{ID: strayID, Key: kept.Place()})
		})
		for _, change := range []func(*dal.Tx){func(tx *dal.Tx) {
			ndbschema.KeptTrees.Insert(tx, kept)
			ndbschema.KeptChecks.Insert(tx, new(kept.Check()))
			ndbschema.KeptTotals.Insert(tx, &ndbschema.KeptTotal{Key: ndbschema.Only, Entries: 1, Extent: extent})
		}, damage} {
			if err := runner.Update(t.Context(), func(tx *dal.Tx) error { change(tx); return nil }); err != nil {
				t.Fatal(err)
			}
		}
		if faults, err := Check(t.Context(), runner); err != nil || !strings.Contains(fmt.Sprint(faults), want) {
			t.Errorf("got %q and %v, want %q", faults, err, want)
		}
	}
}
