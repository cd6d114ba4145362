package embedded_test

import (
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"herdfs/dal"
	"herdfs/dal/embedded"
)

func TestIngestedRowsShowAndSurviveAPowerCut(t *testing.T) {
	disk := vfs.NewCrashableMem()
	store := open(t, "store", embedded.Options{FS: disk})
	partition := dal.Range{Prefix: key(1, 0)[:dal.PartitionPrefixLen], Limit: 10}
	expect := func(store *embedded.Store, want ...dal.Entry) {
		t.Helper()
		rows, err := store.CountRows(t.Context(), layouts[0])
		check(t, err)
		if got := scan(t, store, partition); !slices.Equal(got, want) || rows != int64(len(want)) || get(t, store, want[0].Key) != want[0].Row {
			t.Errorf("got %q, counted as %d, want %q", got, rows, want)
		}
	}
	entry := func(b int, text string) dal.Entry { return dal.Entry{Key: key(1, b), Row: put(key(1, b), text).Row} }
	ingest := func(entries ...dal.Entry) dal.Ingestion {
		ingestion, err := store.Ingest()
		check(t, err)
		for _, e := range entries {
			check(t, ingestion.Add(e))
		}
		return ingestion
	}

	check(t, update(store, put(key(1, 1), "old")))
	ingest(entry(1, "abandoned")).Abandon()
	expect(store, entry(1, "old")) // which fills the caches
	check(t, ingest(entry(1, "new"), entry(2, "more")).Commit(t.Context()))
	defer ingest(entry(3, "cut short")).Abandon()
	expect(store, entry(1, "new"), entry(2, "more"))
	expect(open(t, "store", embedded.Options{FS: disk.CrashClone(vfs.CrashCloneCfg{})}), entry(1, "new"), entry(2, "more"))
}
