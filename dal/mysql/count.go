package mysql

import (
	"context"
	"fmt"

	"herdfs/dal"
)

// mostCounted is the most rows of an InnoDB table that are read to count them.
const mostCounted = 100_000

var _ dal.RowCounter = (*Store)(nil)

// CountRows implements [dal.RowCounter]. NDB keeps the size of each fragment, so there the
// number is exact. InnoDB keeps only an estimate, which stands for a table of more than
// 100,000 rows.
func (s *Store) CountRows(ctx context.Context, layout *dal.Layout) (int64, error) {
	t, err := s.schema.tableOf(layout.Prefix())
	if err != nil {
		return 0, err
	}
	var rows share // counted, and estimated
	err = s.pool.use(ctx, func(c *conn) error { return c.shares(ctx, s.countSQL(t), &rows) })
	if rows.part > mostCounted {
		return max(rows.part, rows.whole), err
	}
	return rows.part, err
}

func (s *Store) countSQL(t *table) string {
	if s.engine == ndb {
		return "SELECT COUNT(*), 0 FROM " + t.name
	}
	return fmt.Sprintf("SET information_schema_stats_expiry=0;"+
		"SELECT COUNT(*), (SELECT CAST(table_rows AS SIGNED) FROM information_schema.tables WHERE table_schema='%s' AND table_name='%s')"+
		" FROM (SELECT 1 FROM %s LIMIT %d) AS head", s.schema.database, t.Name, t.name, mostCounted+1)
}
