package mysql

import (
	"encoding/hex"
	"fmt"
	"slices"

	"herdfs/dal"
)

// tableWrites are a commit's writes to one table.
type tableWrites struct {
	deletes           []dal.Key
	inserts, replaces []dal.Write
}

// appendWrites appends a statement for each table and action among writes, each
// with a semicolon after it. Deletes go first, so that on NDB all the rest can
// travel with the commit.
func (s *schema) appendWrites(sql []byte, writes []dal.Write, e engine) ([]byte, error) {
	byTable, deletes, err := s.groupWrites(writes)
	if err != nil {
		return nil, err
	}
	sql = slices.Grow(sql, hexLen(writes))
	if deletes && e == ndb {
		sql = append(sql, ndbBatchingOff...)
	}
	for _, t := range s.tables {
		if sql, err = t.appendDelete(sql, byTable[t].deletes); err != nil {
			return nil, err
		}
	}
	if deletes && e == ndb {
		sql = append(sql, ndbBatchingOn...)
	}
	for _, t := range s.tables {
		if sql, err = t.appendRows(sql, "INSERT", byTable[t].inserts); err != nil {
			return nil, err
		}
		// ON DUPLICATE KEY UPDATE would cost NDB a round trip for each row.
		if sql, err = t.appendRows(sql, "REPLACE", byTable[t].replaces); err != nil {
			return nil, err
		}
	}
	return sql, nil
}

// hexLen is about how much SQL the writes make.
func hexLen(writes []dal.Write) (n int) {
	for _, w := range writes {
		n += hex.EncodedLen(len(w.Key) + len(w.Row))
	}
	return n
}

// groupWrites also reports whether any of the writes deletes.
func (s *schema) groupWrites(writes []dal.Write) (byTable map[*table]tableWrites, deletes bool, err error) {
	byTable = make(map[*table]tableWrites)
	for _, w := range writes {
		t, err := s.tableOf(w.Key)
		if err != nil {
			return nil, false, err
		}
		group := byTable[t]
		switch w.Action {
		case dal.Delete:
			group.deletes, deletes = append(group.deletes, w.Key), true
		case dal.Insert:
			group.inserts = append(group.inserts, w)
		case dal.Replace:
			group.replaces = append(group.replaces, w)
		default:
			return nil, false, fmt.Errorf("the write of key %q has the unknown action %d", w.Key, w.Action)
		}
		byTable[t] = group
	}
	return byTable, deletes, nil
}

func (t *table) appendDelete(sql []byte, keys []dal.Key) ([]byte, error) {
	if len(keys) == 0 {
		return sql, nil
	}
	sql, err := t.appendWhereKeys(appendAll(sql, "DELETE /*+ INDEX(t PRIMARY) */ FROM ", t.name, " t"), keys)
	return append(sql, ';'), err
}

func (t *table) appendRows(sql []byte, verb string, writes []dal.Write) ([]byte, error) {
	if len(writes) == 0 {
		return sql, nil
	}
	sql = appendAll(sql, verb, " INTO ", t.name, " (", t.columnList, ") VALUES ")
	scratch := make([]dal.Value, 0, max(len(t.Key), len(t.Values)))
	for _, w := range writes {
		values, err := t.decodeKey(scratch, w.Key)
		if err != nil {
			return nil, err
		}
		sql = appendLiterals(append(sql, '('), t.Key, values)
		if values, err = t.DecodeRow(scratch, w.Row); err != nil {
			return nil, err
		}
		if len(values) > 0 {
			sql = appendLiterals(append(sql, ','), t.Values, values)
		}
		sql = append(sql, "),"...)
	}
	sql[len(sql)-1] = ';'
	return sql, nil
}
