package ndbschema

import (
	"slices"

	"herdfs/dal"
)

// migrations lead from version 1 to [Version]. One that has been released never changes.
var migrations []Migration

// A Migration leads to a version from the one before. Its tables and columns are added while
// that one still serves. Nothing may be stored in them until the upgrade is finalized, because
// the older release overwrites whole rows. The same goes for a new meaning in an old column.
//
// Nothing is ever dropped, renamed or resized. No column is added to [Versions] or [Loads], which
// are read before a store is upgraded, or to a table that has only a key.
type Migration struct {
	Version int64
	// Tables and Columns name what it adds, a column as table.column.
	Tables, Columns []string
	// Rewrites run in order once the upgrade is finalized, beside requests. A row that is
	// written or moved after that may be visited or not, so its writer must give it the new
	// form, and a rewrite must leave such a row as it is.
	Rewrites []dal.Rewrite
}

// A Schema is a release's tables, and the migrations that have led to them.
type Schema struct {
	Layouts []*dal.Layout
	// Migrations are numbered from 2 up.
	Migrations []Migration
}

// Current returns this release's schema.
func Current() Schema { return Schema{Layouts(), migrations} }

// Version returns the schema's version.
func (s Schema) Version() int64 { return 1 + int64(len(s.Migrations)) }

// MigrationTo returns the migration to a version from 2 to the schema's own.
func (s Schema) MigrationTo(version int64) Migration { return s.Migrations[version-2] }

// Fresh returns the row of a store that begins with the schema.
func (s Schema) Fresh() *StoredVersion {
	return &StoredVersion{Key: Only, Version: s.Version(), Oldest: s.Version(), Rewritten: s.Version()}
}

// LayoutsAt returns the tables as they were at a version.
func (s Schema) LayoutsAt(version int64) []*dal.Layout {
	var tables, columns []string
	for _, m := range s.Migrations {
		if m.Version > version {
			tables, columns = append(tables, m.Tables...), append(columns, m.Columns...)
		}
	}
	var layouts []*dal.Layout
	for _, now := range s.Layouts {
		if !slices.Contains(tables, now.Name) {
			then := *now
			then.Values = slices.DeleteFunc(slices.Clone(now.Values), func(c dal.Column) bool { return slices.Contains(columns, now.Name+"."+c.Name) })
			layouts = append(layouts, &then)
		}
	}
	return layouts
}
