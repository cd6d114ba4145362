package mysql_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"herdfs/dal"
	"herdfs/dal/mysql"
	"herdfs/internal/storetest"
)

// nthKey returns keys that put ten rows in each partition.
func nthKey(layout *dal.Layout, n int) dal.Key {
	switch layout {
	case names:
		return name(int64(n/10), fmt.Sprint("file", n)).Key
	case triples:
		return layout.EncodeKey(dal.Value{Int: int64(n / 10)}, dal.Value{Int: int64(n % 2)}, dal.Value{Int: int64(n)})
	default:
		return layout.EncodeKey(dal.Value{Int: int64(n)})
	}
}

// A scan in place of a lookup would be slow, and would wait for every lock in the
// table. The optimizer is most tempted by tiny tables and by long lists.
func TestPlansUseThePrimaryKey(t *testing.T) {
	url := storetest.Database(t, layouts)
	store := open(t, url, mysql.Options{})
	for _, layout := range layouts {
		filled := 0
		for _, size := range []int{0, 1, 3, 20000} {
			var writes []dal.Write
			for ; filled < size; filled++ {
				writes = append(writes, dal.Write{Action: dal.Insert, Key: nthKey(layout, filled), Row: layout.EncodeRow()})
			}
			for chunk := range slices.Chunk(writes, 2000) {
				check(t, commit(t, store, chunk...))
			}
			run(t, "ANALYZE TABLE "+tableName(url, layout))
			t.Run(fmt.Sprint(layout.Name, size), func(t *testing.T) { checkPlans(t, store, layout) })
		}
	}
}

func checkPlans(t *testing.T, store *mysql.Store, layout *dal.Layout) {
	want := func(what string, plan map[string]string, err error, types ...string) {
		t.Helper()
		check(t, err)
		// A lookup of one key is done while planning, and leaves no plan if it misses.
		if extra := plan["Extra"]; strings.Contains(extra, "const table") || strings.Contains(extra, "Impossible WHERE") {
			return
		}
		if plan["key"] != "PRIMARY" || !slices.Contains(types, plan["type"]) || strings.Contains(plan["Extra"], "filesort") {
			t.Errorf("%s: the plan is %.100q", what, plan)
		}
	}

	for _, n := range []int{1, 2, 3, 64, 5000} {
		keys := make([]dal.Key, n)
		for i := range keys {
			keys[i] = nthKey(layout, i)
		}
		plan, err := store.ExplainRead(t.Context(), dal.Step{Lock: dal.Exclusive, Keys: keys})
		want(fmt.Sprintf("read %d keys", n), plan, err, "const", "eq_ref", "range")
		plan, err = store.ExplainDelete(t.Context(), keys)
		want(fmt.Sprintf("delete %d keys", n), plan, err, "range")
	}

	first := nthKey(layout, 0)
	for _, limit := range []int{1, 1000, 1000000} {
		scan := func(what string, prefix, after dal.Key, types ...string) {
			t.Helper()
			r := dal.Range{Prefix: prefix, After: after, Limit: limit}
			plan, err := store.ExplainRead(t.Context(), dal.Step{Lock: dal.Shared, Range: r})
			want(fmt.Sprintf("scan %d of %s", limit, what), plan, err, types...)
			if len(prefix) > 1 && strings.Contains(plan["partitions"], ",") {
				t.Errorf("a scan of %s touches the partitions %s", what, plan["partitions"])
			}
		}
		scan("the table", first[:1], "", "index")
		scan("the rest of the table", first[:1], first, "range")
		scan("a partition", first[:9], "", "const", "eq_ref", "ref", "range")
		scan("the rest of a partition", first[:9], first, "range")
		if store.ShowsWholeCommits() {
			plan, err := store.ExplainRead(t.Context(),
				dal.Step{Range: dal.Range{Prefix: first[:9], Limit: limit}}, dal.Step{Range: dal.Range{Prefix: nthKey(layout, 50)[:9], Limit: limit}})
			want(fmt.Sprintf("scan %d of two partitions", limit), plan, err, "range")
		}
	}
}
