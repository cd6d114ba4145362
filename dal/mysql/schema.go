package mysql

import (
	"fmt"
	"slices"
	"strings"

	"herdfs/dal"
)

// A schema is a database's tables.
type schema struct {
	database string
	tables   []*table
	byID     [256]*table
	probe    *table
}

// A table is a layout with the pieces of SQL that never change. Every name in
// them is quoted.
type table struct {
	*dal.Layout
	name       string   // with the database's
	keyNames   []string // of the key columns
	keyList    string   // the same, with commas between
	columnList string   // the key columns, then the value columns
	selectList string   // the same, then the filler if there is one
}

// filler is a column that a table without value columns gets, and that every
// read asks for. If the key alone could answer a query, MySQL would scan a small
// table instead of looking keys up, despite any hint, and wait for all its locks.
const filler = "herdfs_filler"

func newSchema(database string, layouts []*dal.Layout) *schema {
	s := &schema{database: database, probe: newTable(database, probeLayout)}
	for _, layout := range layouts {
		t := newTable(database, layout)
		s.tables, s.byID[layout.ID] = append(s.tables, t), t
	}
	return s
}

func newTable(database string, layout *dal.Layout) *table {
	var names []string
	for _, column := range slices.Concat(layout.Key, layout.Values) {
		names = append(names, quote(column.Name))
	}
	keyNames := names[:len(layout.Key)]
	t := &table{
		Layout:     layout,
		name:       quote(database) + "." + quote(layout.Name),
		keyNames:   keyNames,
		keyList:    strings.Join(keyNames, ","),
		columnList: strings.Join(names, ","),
	}
	if t.selectList = t.columnList; t.fillers() > 0 {
		t.selectList += "," + filler
	}
	return t
}

// fillers returns how many filler columns the table has.
func (t *table) fillers() int {
	if len(t.Values) == 0 {
		return 1
	}
	return 0
}

func quote(name string) string { return "`" + strings.ReplaceAll(name, "`", "``") + "`" }

// tableOf returns the table of a key or a prefix.
func (s *schema) tableOf(key dal.Key) (*table, error) {
	if key == "" || s.byID[key.Table()] == nil {
		return nil, fmt.Errorf("the key %q is of no known table", key)
	}
	return s.byID[key.Table()], nil
}

func nameAndType(column dal.Column) string {
	if column.Kind == dal.Int {
		return quote(column.Name) + " BIGINT"
	}
	return fmt.Sprintf("%s VARBINARY(%d)", quote(column.Name), column.MaxLen)
}

func columnDefinition(column dal.Column) string {
	if column.Kind == dal.Int {
		return nameAndType(column) + " NOT NULL DEFAULT 0"
	}
	return nameAndType(column) + " NOT NULL DEFAULT ''"
}

func (t *table) definition(e engine) string {
	var columns []string
	for _, column := range slices.Concat(t.Key, t.Values) {
		columns = append(columns, columnDefinition(column))
	}
	if t.fillers() > 0 {
		columns = append(columns, filler+" TINYINT NOT NULL DEFAULT 0")
	}
	sql := fmt.Sprintf("CREATE TABLE %s (%s, PRIMARY KEY (%s)) ENGINE=%s",
		t.name, strings.Join(columns, ", "), t.keyList, e)
	if e != ndb {
		return sql + " ROW_FORMAT=DYNAMIC"
	}
	if t.Class == dal.BulkOnDisk {
		sql += " TABLESPACE " + tablespace + " STORAGE DISK"
	}
	// READ_BACKUP lets any replica serve an unlocked read. It also holds back a
	// commit's acknowledgement until all of them show the commit.
	options := "READ_BACKUP=1"
	if t.FullyReplicated {
		options += ",FULLY_REPLICATED=1"
	}
	return sql + " COMMENT='NDB_TABLE=" + options + "' PARTITION BY KEY (" + t.keyNames[0] + ")"
}
