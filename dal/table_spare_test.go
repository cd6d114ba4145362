package dal_test

import (
	"testing"

	"herdfs/dal"
	"herdfs/dal/embedded"
)

func TestAMissSetsOnlyTheKey(t *testing.T) {
	type row struct{ id, value int64 }
	table := dal.NewTable(dal.TableSpec[int64, row]{
		ID: 1, Name: "rows",
		KeyOf:  func(r *row) *int64 { return &r.id },
		Key:    func(id *int64, c *dal.Columns) { c.Int("id", id) },
		Values: func(r *row, c *dal.Columns) { c.Int("value", &r.value) },
	})
	store, err := embedded.Open(t.TempDir(), []*dal.Layout{table.Layout()}, embedded.Options{CacheSize: 1 << 20})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = store.Close() }()
	runner := dal.NewRunner(store, dal.Options{})
	defer runner.Close()
	got := row{value: 5}
	found, err := dal.Update(t.Context(), runner, func(tx *dal.Tx) (bool, error) {
		table.Insert(tx, &row{1, 2})
		return table.GetInto(tx, 7, &got)
	})
	if want := (row{7, 5}); found || err != nil || got != want {
		t.Errorf("got %v, %v, %v, want a miss that leaves %v", got, found, err, want)
	}
}
