package mysql

import (
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"

	"herdfs/dal"
)

// Statements carry their values as literals, because a prepared statement has a
// fixed number of keys and cannot share a packet. Only digits and hexadecimal
// strings are written, so no name can be mistaken for SQL in any sql_mode.

// oneKeyAtATime turns off the multi-range read with which NDB asks for a list's
// rows all at once, so the server looks them up in key order. NDB does not heed
// the hint NO_MRR.
const oneKeyAtATime = "/*+ SET_VAR(optimizer_switch='mrr=off') */ "

func newPacket() []byte { return make([]byte, 0, 2048) }

// appendReads appends the SELECTs, with semicolons between.
func (s *schema) appendReads(sql []byte, selects []selection) ([]byte, error) {
	for i, selected := range selects {
		step := selected[0]
		t, err := s.tableOf(firstKey(step))
		if err != nil {
			return nil, err
		}
		if i > 0 {
			sql = append(sql, ';')
		}
		sql = append(sql, "SELECT "...)
		if step.InOrder && len(step.Keys) > 1 {
			sql = append(sql, oneKeyAtATime...)
		}
		sql = appendAll(sql, t.selectList, " FROM ", t.name, " FORCE INDEX (PRIMARY)")
		switch {
		case len(selected) > 1:
			sql, err = t.appendPartitions(sql, selected)
		case len(step.Keys) > 0:
			sql, err = t.appendWhereKeys(sql, step.Keys)
		default:
			sql, err = t.appendRange(sql, step.Range)
		}
		if err != nil {
			return nil, err
		}
		switch step.Lock {
		case dal.Shared:
			sql = append(sql, " FOR SHARE"...)
		case dal.Exclusive:
			sql = append(sql, " FOR UPDATE"...)
		case dal.Unlocked:
		}
	}
	return sql, nil
}

// firstKey returns a key or prefix of the table that step reads.
func firstKey(step dal.Step) dal.Key {
	if len(step.Keys) > 0 {
		return step.Keys[0]
	}
	return step.Range.Prefix
}

func (t *table) appendWhereKeys(sql []byte, keys []dal.Key) ([]byte, error) {
	sql = appendAll(sql, " WHERE (", t.keyList, ") IN (")
	values := make([]dal.Value, 0, len(t.Key))
	for _, key := range keys {
		values, err := t.decodeKey(values, key)
		if err != nil {
			return nil, err
		}
		sql = append(appendLiterals(append(sql, '('), t.Key, values), "),"...)
	}
	sql[len(sql)-1] = ')'
	return sql, nil
}

func (t *table) appendRange(sql []byte, r dal.Range) ([]byte, error) {
	onePartition := len(r.Prefix) == dal.PartitionPrefixLen && t.Key[0].Kind == dal.Int
	if r.Limit <= 0 || !onePartition && len(r.Prefix) != dal.TablePrefixLen ||
		r.After != "" && !strings.HasPrefix(string(r.After), string(r.Prefix)) {
		return nil, fmt.Errorf("cannot scan the prefix %q after %q with the limit %d", r.Prefix, r.After, r.Limit)
	}
	fixed, joint := 0, " WHERE "
	if onePartition {
		sql = t.appendComparison(append(sql, joint...), 0, '=', t.DecodeKey(nil, r.Prefix))
		fixed, joint = 1, " AND "
	}
	if r.After != "" {
		after, err := t.decodeKey(nil, r.After)
		if err != nil {
			return nil, err
		}
		sql = t.appendAbove(append(sql, joint...), fixed, after)
	}
	return t.appendLimit(sql, r.Limit), nil
}

func (t *table) appendPartitions(sql []byte, scans selection) ([]byte, error) {
	if t.Key[0].Kind != dal.Int {
		return nil, fmt.Errorf("cannot scan the prefix %q", scans[0].Range.Prefix)
	}
	sql = appendAll(sql, " WHERE ", t.keyNames[0], " IN (")
	values := make([]dal.Value, 0, len(t.Key))
	for _, scan := range scans {
		sql = append(appendLiteral(sql, dal.Int, t.DecodeKey(values, scan.Range.Prefix)[0]), ',')
	}
	sql[len(sql)-1] = ')'
	return t.appendLimit(sql, scans.limit()), nil
}

func (t *table) appendLimit(sql []byte, limit int) []byte {
	return strconv.AppendInt(appendAll(sql, " ORDER BY ", t.keyList, " LIMIT "), int64(limit), 10)
}

// appendAbove appends the condition that the key columns from i on sort above
// those of key. It is spelt out because MySQL finds no range in (a,b) > (1,2).
func (t *table) appendAbove(sql []byte, i int, key []dal.Value) []byte {
	if i == len(key) {
		return append(sql, "FALSE"...)
	}
	sql = t.appendComparison(append(sql, '('), i, '>', key)
	if i+1 < len(key) {
		sql = t.appendComparison(append(sql, " OR "...), i, '=', key)
		sql = t.appendAbove(append(sql, " AND "...), i+1, key)
	}
	return append(sql, ')')
}

func (t *table) appendComparison(sql []byte, i int, operator byte, key []dal.Value) []byte {
	return appendLiteral(append(append(sql, t.keyNames[i]...), operator), t.Key[i].Kind, key[i])
}

// decodeKey is [dal.Layout.DecodeKey] for a key that must be whole and t's.
func (t *table) decodeKey(scratch []dal.Value, key dal.Key) ([]dal.Value, error) {
	if key != "" && key.Table() == t.ID {
		if values := t.DecodeKey(scratch[:0], key); len(values) == len(t.Key) {
			return values, nil
		}
	}
	return nil, fmt.Errorf("%q is not a key of the table %s", key, t.Name)
}

func appendLiterals(sql []byte, columns []dal.Column, values []dal.Value) []byte {
	for i, v := range values {
		if i > 0 {
			sql = append(sql, ',')
		}
		sql = appendLiteral(sql, columns[i].Kind, v)
	}
	return sql
}

func appendLiteral(sql []byte, kind dal.Kind, v dal.Value) []byte {
	if kind == dal.Int {
		return strconv.AppendInt(sql, v.Int, 10)
	}
	return append(hex.AppendEncode(append(sql, "x'"...), []byte(v.Bytes)), '\'')
}

func appendAll(sql []byte, parts ...string) []byte {
	for _, part := range parts {
		sql = append(sql, part...)
	}
	return sql
}
