package mysql_test

import (
	"testing"

	"herdfs/dal"
	"herdfs/dal/mysql"
	"herdfs/internal/storetest"
)

// openInZone opens a pair whose hosts are in the given zones.
func openInZone(t *testing.T, own, zones string) (*pair, *mysql.Store) {
	t.Helper()
	p := newPair(t)
	p.url, p.opts.Zone = withZones(t, p.url, zones), own
	return p, p.open(t)
}

// wantSpread opens four transactions at once, and checks how many each host gets.
func (p *pair) wantSpread(t *testing.T, store dal.Store, wantA, wantB int64) {
	t.Helper()
	p.a.calls.Store(0)
	p.b.calls.Store(0)
	for range 4 {
		defer begin(t, store, step(dal.Shared, name(1, "a"))).Rollback()
	}
	if a, b := p.a.calls.Load(), p.b.calls.Load(); a != wantA || b != wantB {
		t.Errorf("the hosts got %d and %d transactions, want %d and %d", a, b, wantA, wantB)
	}
}

func TestCallsStayInTheirZone(t *testing.T) {
	for name, c := range map[string]struct {
		own, zones string
		a, b       int64
		warns      bool
	}{
		"the first host's":     {own: "east", zones: "east,west", a: 4},
		"the second host's":    {own: "west", zones: "east,west", b: 4},
		"both hosts'":          {own: "east", zones: "east,east", a: 2, b: 2},
		"neither host's":       {own: "north", zones: "east,west", a: 2, b: 2, warns: true},
		"a caller without one": {zones: "east,west", a: 2, b: 2},
		"hosts that have none": {own: "east", a: 2, b: 2},
	} {
		t.Run(name, func(t *testing.T) {
			p, store := openInZone(t, c.own, c.zones)
			p.wantSpread(t, store, c.a, c.b)
			if warned := p.logged("the store's URL has no SQL node in this zone", "zone", c.own); warned != c.warns {
				t.Errorf("warned of a zone without a host: %v", warned)
			}
		})
	}
}

func TestCallsLeaveTheirZoneAndComeBack(t *testing.T) {
	for fault, fail := range map[string]func(*alias){
		"dead":   (*alias).kill,
		"silent": func(a *alias) { a.silent.Store(true) },
	} {
		t.Run(fault, func(t *testing.T) {
			p, store := openInZone(t, "west", "east,west")
			fail(&p.b)
			wantRow(t, store, name(1, "a"), dal.Missing)
			p.await(t, "b", "SQL node is out of use")
			p.wantSpread(t, store, 4, 0)

			p.b.dead.Store(false)
			p.b.silent.Store(false)
			p.await(t, "b", "SQL node is back in use")
			p.wantSpread(t, store, 0, 4)
		})
	}
}

func TestWhereNDBKeepsRows(t *testing.T) {
	needNDB(t)
	database, db := parse(t, storetest.Database(t, layouts)).Database, storetest.Server(t).DB()
	for _, layout := range layouts {
		var readBackup, fully bool
		check(t, db.QueryRowContext(t.Context(), "SELECT read_backup, fully_replicated FROM ndbinfo.table_info"+
			" JOIN ndbinfo.dict_obj_info ON id = table_id AND type = 2 WHERE fq_name = '"+database+"/def/"+layout.Name+"'").Scan(&readBackup, &fully))
		if !readBackup || fully != layout.FullyReplicated {
			t.Errorf("%s has READ_BACKUP=%v and FULLY_REPLICATED=%v", layout.Name, readBackup, fully)
		}
	}
}
