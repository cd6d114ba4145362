package table

import "testing"

func TestColumnsLineUp(t *testing.T) {
	table := New("name %s", "µs/op %.1f", "spread %.0f%%")
	table.Add("a", 12345.67, 5.0)
	table.Add("longer", 1.0, 120.0)
	const want = `| name   |   µs/op | spread |
|--------|--------:|-------:|
| a      | 12345.7 |     5% |
| longer |     1.0 |   120% |
`
	if got := table.String(); got != want || table.Len() != 2 {
		t.Errorf("got %d rows:\n%s", table.Len(), got)
	}
}
