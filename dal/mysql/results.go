package mysql

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"

	"herdfs/dal"
)

// read sends sql, which [schema.appendReads] made from selects, and returns a result for
// each of their steps.
func (s *schema) read(ctx context.Context, c *conn, sql string, selects []selection) ([]dal.Result, error) {
	results := make([]dal.Result, 0, len(selects))
	err := c.query(ctx, sql, func(rows driver.Rows) (err error) {
		for i, selected := range selects {
			if i > 0 {
				if err := nextResultSet(rows); err != nil {
					return err
				}
			}
			t, first := s.byID[firstKey(selected[0]).Table()], len(results)
			results = append(results, make([]dal.Result, len(selected))...)
			if keys := selected[0].Keys; len(keys) > 0 {
				results[first].Rows, err = t.readRows(rows, keys)
			} else {
				err = t.eachEntry(rows, selected.dealer(results[first:]))
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return results, nil
}

func nextResultSet(rows driver.Rows) error {
	sets, ok := rows.(driver.RowsNextResultSet)
	if !ok {
		return errors.New("the driver cannot read a second result set")
	}
	return sets.NextResultSet()
}

// readRows reads a result set, which comes in any order, into the order of keys.
func (t *table) readRows(rows driver.Rows, keys []dal.Key) ([]dal.Row, error) {
	byKey := make(map[dal.Key]dal.Row, len(keys))
	if err := t.eachEntry(rows, func(e dal.Entry) { byKey[e.Key] = e.Row }); err != nil {
		return nil, err
	}
	found := make([]dal.Row, len(keys))
	for i, key := range keys {
		found[i] = byKey[key]
	}
	return found, nil
}

// eachEntry decodes the rows of a result set.
func (t *table) eachEntry(rows driver.Rows, visit func(dal.Entry)) error {
	values := make([]dal.Value, len(t.Key)+len(t.Values))
	key, row := values[:len(t.Key)], values[len(t.Key):]
	return eachRow(rows, make([]driver.Value, len(values)+t.fillers()), func(fields []driver.Value) error {
		if err := t.convert(key, t.Key, fields); err != nil {
			return err
		}
		if err := t.convert(row, t.Values, fields[len(key):]); err != nil {
			return err
		}
		visit(dal.Entry{Key: t.EncodeKey(key...), Row: t.EncodeRow(row...)})
		return nil
	})
}

// convert sets dst to the first of fields, which are of the given columns.
func (t *table) convert(dst []dal.Value, columns []dal.Column, fields []driver.Value) error {
	for i, column := range columns {
		var ok bool
		if column.Kind == dal.Int {
			dst[i].Int, ok = fields[i].(int64)
		} else {
			var b []byte
			// Owners and the like repeat from row to row, and need no new copy.
			if b, ok = fields[i].([]byte); string(b) != dst[i].Bytes {
				dst[i].Bytes = string(b)
			}
		}
		if !ok && fields[i] != nil { // For null, see [table.widening].
			return fmt.Errorf("%w: the column %s.%s holds a %T", dal.ErrCorrupt, t.Name, column.Name, fields[i])
		}
	}
	return nil
}
