package backup

import (
	"fmt"
	"iter"
	"slices"

	"herdfs/dal"
)

// Entries yields the rest of a backup as rows of some tables, or an error and then no more. Tables
// and columns are matched by name. A column that the backup lacks is zero, and anything that
// has no place is an error.
func (r *Reader) Entries(layouts []*dal.Layout) iter.Seq2[dal.Entry, error] {
	return func(yield func(dal.Entry, error) bool) {
		if err := r.eachEntry(layouts, func(e dal.Entry) bool { return yield(e, nil) }); err != nil {
			yield(dal.Entry{}, err)
		}
	}
}

func (r *Reader) eachEntry(layouts []*dal.Layout, yield func(dal.Entry) bool) error {
	for last := -1; ; {
		table, err := r.NextTable()
		if table == nil {
			return err
		}
		m, err := match(table, layouts)
		if err != nil {
			return err
		}
		if int(m.layout.ID) <= last {
			return r.damaged("that table is out of order")
		}
		for last = int(m.layout.ID); ; {
			values, err := r.NextRow()
			if err != nil {
				return err
			}
			if values == nil {
				break
			}
			entry, err := m.entryOf(values)
			if err != nil {
				return r.damaged(err.Error())
			}
			if !yield(entry) {
				return nil
			}
		}
	}
}

// A matching puts the values of a backup's rows in their places.
type matching struct {
	layout  *dal.Layout
	columns []dal.Column
	// places has the index in columns and row of each of the backup's columns.
	places []int
	row    []dal.Value
}

func match(table *Table, layouts []*dal.Layout) (*matching, error) {
	at := slices.IndexFunc(layouts, func(l *dal.Layout) bool { return l.Name == table.Name })
	if at < 0 {
		return nil, fmt.Errorf("the backup has the table %s, which this release of HerdFS does not know", table.Name)
	}
	m, ours := &matching{layout: layouts[at]}, Describe(layouts[at])
	if !slices.Equal(table.Key, ours.Key) {
		return nil, fmt.Errorf("the backup's table %s has another key than this release of HerdFS gives it", table.Name)
	}
	m.columns = slices.Concat(m.layout.Key, m.layout.Values)
	m.row = make([]dal.Value, len(m.columns))
	for _, c := range table.columns() {
		place := slices.Index(ours.columns(), c)
		if place < 0 {
			return nil, fmt.Errorf("the backup's table %s has the column %s of type %s, which this release of HerdFS does not know", table.Name, c.Name, c.Type)
		}
		m.places = append(m.places, place)
	}
	return m, nil
}

func (m *matching) entryOf(values []dal.Value) (dal.Entry, error) {
	for i, place := range m.places {
		if c := m.columns[place]; len(values[i].Bytes) > c.MaxLen {
			return dal.Entry{}, fmt.Errorf("a value of %s has %d bytes, and the limit is %d", c.Name, len(values[i].Bytes), c.MaxLen)
		}
		m.row[place] = values[i]
	}
	keyLen := len(m.layout.Key)
	return dal.Entry{Key: m.layout.EncodeKey(m.row[:keyLen]...), Row: m.layout.EncodeRow(m.row[keyLen:]...)}, nil
}
