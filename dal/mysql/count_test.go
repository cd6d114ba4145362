package mysql_test

import (
	"fmt"
	"testing"

	"herdfs/dal/mysql"
)

func TestLargeTablesAreNotReadToCountThem(t *testing.T) {
	url := newDatabase(t)
	store := open(t, url, mysql.Options{})
	check(t, store.CreateTables(t.Context()))
	plan, err := store.ExplainCount(t.Context(), singles)
	check(t, err)
	if plan != nil {
		if plan["Extra"] != "Select tables optimized away" {
			t.Errorf("the plan is %q", plan)
		}
		return
	}

	const size = 400 * 400
	table := tableName(url, singles)
	run(t, fmt.Sprintf("INSERT INTO %s (`%s`) WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i+1 FROM n WHERE i<399)"+
		" SELECT 400*a.i+b.i AS id FROM n a, n b ORDER BY id", table, singles.Key[0].Name))
	run(t, "ANALYZE TABLE "+table)
	rows, err := store.CountRows(t.Context(), singles)
	check(t, err)
	if rows < size*0.8 || rows > size*1.2 {
		t.Errorf("the estimate is %d rows, want about %d", rows, size)
	}
}
