package dal

import "strings"

// A Rewrite is a change to every row of a table, whatever its type. Its keys are
// encoded, so that how far it has come can be stored.
type Rewrite struct {
	table *table
	apply func(*Tx, Entry) error
}

// Rewrite returns one that calls change for each row. It is for change to write
// whatever it wants kept, in this table or in others.
func (t *Table[K, R]) Rewrite(change func(*Tx, *R) error) Rewrite {
	return Rewrite{&t.table, func(tx *Tx, entry Entry) error {
		r := new(R)
		if err := t.decodeEntry(tx, entry, r); err != nil {
			return err
		}
		return change(tx, r)
	}}
}

// Table returns the table's name.
func (w Rewrite) Table() string { return w.table.layout.Name }

// Keys returns up to limit keys, in order, from above after or else from the start. Like
// [Table.Browse] it asks every partition, so call it in a [View]. It locks them, so as to wait
// for rows that an earlier rewrite has committed and that have yet to show.
func (w Rewrite) Keys(tx *Tx, after Key, limit int) ([]Key, error) {
	if err := tx.RequireLocks(); err != nil {
		return nil, err
	}
	found, err := tx.scan(w.table, []Range{{Prefix: w.table.layout.Prefix(), After: after, Limit: limit, weight: limit * w.table.weigh(Missing)}})
	if err != nil {
		return nil, err
	}
	keys := make([]Key, len(found[0]))
	for i, entry := range found[0] {
		keys[i] = entry.Key
	}
	return keys, nil
}

// Apply changes those of keys that still have a row.
func (w Rewrite) Apply(tx *Tx, keys []Key) error {
	rows, err := tx.getAll(w.table, keys)
	for i := 0; err == nil && i < len(rows); i++ {
		// The change to one row may have written to a later one.
		if written, ok := tx.writes.find(keys[i]); ok {
			rows[i] = written.Row
		}
		if rows[i] != Missing {
			err = w.apply(tx, Entry{keys[i], rows[i]})
		}
	}
	return err
}

// Outgrows returns the name of a table in which the operation has written what older
// layouts, by ID, have no place for: anything at all if they lack the table, and otherwise
// a value other than zero in a column that they lack. If there is none it returns "".
func (tx *Tx) Outgrows(older map[byte]*Layout) string {
	for i := range tx.writes.writes {
		w := &tx.writes.writes[i]
		old := older[w.table.layout.ID]
		if old == nil || w.Row != Missing && len(old.Values) < len(w.table.layout.Values) && !old.holdsAll(w.Row) {
			return w.table.layout.Name
		}
	}
	return ""
}

// holdsAll reports whether a row has only zeros past the layout's columns. The zero of
// either kind of column is one zero byte.
func (l *Layout) holdsAll(row Row) bool {
	r := readRow(row)
	for _, column := range l.Values {
		if column.Kind == Int {
			r.int()
		} else {
			r.bytes()
		}
	}
	return strings.Trim(r.take(r.left()), "\x00") == ""
}
