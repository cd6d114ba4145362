package mysql

import (
	"context"
	"database/sql/driver"

	"herdfs/dal"
)

// ExplainRead returns the server's plan for steps that make one statement.
func (s *Store) ExplainRead(ctx context.Context, steps ...dal.Step) (map[string]string, error) {
	sql, err := s.schema.appendReads(nil, []selection{steps})
	if err != nil {
		return nil, err
	}
	return s.explain(ctx, string(sql))
}

// ExplainDelete returns the server's plan for deleting keys.
func (s *Store) ExplainDelete(ctx context.Context, keys []dal.Key) (map[string]string, error) {
	sql, err := s.schema.byID[keys[0].Table()].appendDelete(nil, keys)
	if err != nil {
		return nil, err
	}
	return s.explain(ctx, string(sql))
}

// explain returns the text columns of a plan, made with the store's settings.
func (s *Store) explain(ctx context.Context, sql string) (map[string]string, error) {
	plan := make(map[string]string)
	return plan, s.pool.use(ctx, func(c *conn) error {
		return c.query(ctx, "EXPLAIN FORMAT=TRADITIONAL "+sql, func(rows driver.Rows) error {
			return eachRow(rows, make([]driver.Value, len(rows.Columns())), func(row []driver.Value) error {
				for i, name := range rows.Columns() {
					if text, ok := row[i].([]byte); ok {
						plan[name] = string(text)
					}
				}
				return nil
			})
		})
	})
}

// OpenAliases is [Open] for hosts that all lead to one server. If that has only
// InnoDB, they are taken for SQL nodes all the same.
func OpenAliases(ctx context.Context, url string, layouts []*dal.Layout, opts Options, hasNDB bool) (*Store, error) {
	s, err := newStore(url, layouts, opts)
	if err != nil {
		return nil, err
	}
	if !hasNDB {
		s.examine = func(ctx context.Context, c *conn) error { return c.exec(ctx, "DO 0") }
	}
	return s.open(ctx)
}

// ExplainCount returns NDB's plan for counting a table, or nil on InnoDB.
func (s *Store) ExplainCount(ctx context.Context, layout *dal.Layout) (map[string]string, error) {
	if s.engine != ndb {
		return nil, nil
	}
	return s.explain(ctx, s.countSQL(s.schema.byID[layout.ID]))
}
