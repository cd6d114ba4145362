package tablecheck

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"herdfs/ndbschema"
)

func TestOnlyWhatHoldsTwiceUnderLocksIsDamage(t *testing.T) {
	// Each letter is what one look finds: a fault, nothing (.) or a total that changes (~).
	for looks, want := range map[string]string{
		".":      "unlocked: sound",
		"a.":     "unlocked locked: sound",
		"aa.":    "unlocked locked locked: sound",
		"aaa":    "unlocked locked locked: a",
		"abcc":   "unlocked locked locked locked: c",
		"~~.":    "unlocked unlocked unlocked: sound",
		"aa~aa":  "unlocked locked locked locked locked: a",
		"~~~~~~": "unlocked unlocked unlocked unlocked unlocked unlocked: row was not checked: it kept changing",
		"aAaAaA": "unlocked locked locked locked locked locked: row was not checked: it kept changing",
	} {
		var modes []string
		report, err := settle(t.Context(), nil, func(l *look) {
			switch found := looks[len(modes)]; found {
			case '.':
			case '~':
				l.err = errChanging
			default: // A capital is the same fault, in rows that have changed.
				l.failf("%s", strings.ToLower(string(found)))
				l.note(int64(found))
			}
			modes = append(modes, map[bool]string{false: "unlocked", true: "locked"}[l.locked])
		}, func() string { return "row" })
		verdict := append(slices.Concat(report.Faults, report.Unsettled), "sound")[0]
		if got := strings.Join(modes, " ") + ": " + verdict; got != want || err != nil {
			t.Errorf("%s: got %q and %v, want %q", looks, got, err, want)
		}
	}
}

func TestACountThatTakesTooLongIsLeftUnsettled(t *testing.T) {
	ctx, cancel := context.WithCancelCause(t.Context())
	cancel(errTooLong)
	report, err := settle(ctx, stored(t, func(*tables) {}), checkTallies, func() string { return "the tallies" })
	if want := []string{"the tallies was not checked: it takes more than 1m30s to count"}; !slices.Equal(report.Unsettled, want) || err != nil {
		t.Errorf("got %+v and %v, want %q", report, err, want)
	}
}

// crowd gives /d more than a page of entries, and the quarantine as many replicas.
func crowd(t *tables) {
	t.quarantines = []*ndbschema.Quarantine{{Datanode: 6}}
	for i := range int64(pageSize + 1) {
		file := inode(dirID, fmt.Sprint("é", i), 100+i, ndbschema.TypeFile)
		t.inodes, t.inodeRefs = append(t.inodes, file), append(t.inodeRefs, &ndbschema.InodeRef{ID: file.ID, Key: file.InodeKey})
		t.directories[1].Entries++
		t.directories[1].Digest ^= file.Digest()
		t.quotas[0].Below.Names++
		t.quarantined = append(t.quarantined, &ndbschema.QuarantinedReplica{QuarantineKey: ndbschema.QuarantineKey{Datanode: 6, BlockID: i}})
		t.quarantines[0].Replicas++
	}
}

func TestSumsOfSeveralPages(t *testing.T) {
	if faults, err := Check(t.Context(), stored(t, crowd)); len(faults) > 0 || err != nil {
		t.Errorf("with no damage: %q, %v", faults, err)
	}
	faults, err := Check(t.Context(), stored(t, func(t *tables) {
		crowd(t)
		t.directories[1].Entries++
		t.quotas[0].Below.Names++
		t.quarantines = nil
	}))
	var tables []string
	for _, fault := range faults {
		table, _, _ := strings.Cut(fault, ":")
		tables = append(tables, table)
	}
	if want := []string{"directories", "quotas", "quarantines"}; !slices.Equal(tables, want) || err != nil {
		t.Errorf("got %q and %v, want one fault each in %q", faults, err, want)
	}
}

func TestABadCursorIsRefused(t *testing.T) {
	runner := stored(t, func(*tables) {})
	for want, cursor := range map[string]Cursor{
		`no check of the table "x"`:      {Table: "x"},
		"not one that a check has given": {Table: "inodes", After: []byte("x")},
	} {
		if _, _, err := Step(t.Context(), runner, cursor); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
