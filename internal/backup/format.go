// Package backup writes and reads the files of `herdfs admin backup`. Their format, which
// docs/backup.md specifies, is promised for good.
package backup

import (
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"time"

	"herdfs/dal"
)

const (
	// magic is followed by the format's version, in four bytes.
	magic         = "HERDFSBK"
	formatVersion = 1

	// A frame is a kind, the length of its payload, that payload, and a CRC.
	frameHeadLen = 1 + 4
	crcLen       = 4
	maxPayload   = 4 << 20
	// rowsPayload is the length at which a writer ends a frame of rows.
	rowsPayload = 256 << 10

	// These bound what a reader holds.
	maxTables  = 1024
	maxColumns = 1024
	maxName    = 64
)

// The kinds of frame. A file has a header, then for each table its description, its rows and
// their count, and then the end.
const (
	headerFrame byte = 'H'
	tableFrame  byte = 'T'
	rowsFrame   byte = 'R'
	countFrame  byte = 'C'
	endFrame    byte = 'E'
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// ErrDamaged means that a file began as a backup, and is not a whole one.
var ErrDamaged = errors.New("the backup is damaged")

// A Header says what a backup is of.
type Header struct {
	SchemaVersion int64     `json:"schemaVersion"`
	Release       string    `json:"release"`
	TakenAt       time.Time `json:"takenAt"`
	ClusterID     string    `json:"clusterId"`
	PoolID        string    `json:"poolId"`
}

// A Table describes the rows that follow it, which are in order of key.
type Table struct {
	Name   string   `json:"name"`
	Key    []Column `json:"key"`
	Values []Column `json:"values"`
}

// A Column has a name and a type.
type Column struct {
	Name string `json:"name"`
	Type string `json:"type"`
}

const (
	intType   = "int"
	bytesType = "bytes"
)

// Describe returns a table of the store as a backup has it.
func Describe(layout *dal.Layout) *Table {
	describe := func(columns []dal.Column) []Column {
		described := make([]Column, len(columns))
		for i, c := range columns {
			if described[i] = (Column{c.Name, bytesType}); c.Kind == dal.Int {
				described[i].Type = intType
			}
		}
		return described
	}
	return &Table{layout.Name, describe(layout.Key), describe(layout.Values)}
}

func (t *Table) columns() []Column { return slices.Concat(t.Key, t.Values) }

// check lets no name through that would be unsafe to print.
func (t *Table) check() error {
	columns := t.columns()
	if !isName(t.Name) || len(t.Key) == 0 || len(columns) > maxColumns {
		return errors.New("a table has no proper name, no key or too many columns")
	}
	for i, c := range columns {
		repeated := slices.ContainsFunc(columns[:i], func(earlier Column) bool { return earlier.Name == c.Name })
		if !isName(c.Name) || repeated || (c.Type != intType && c.Type != bytesType) {
			return fmt.Errorf("column %d of %s has no name of its own, or no known type", i+1, t.Name)
		}
	}
	return nil
}

func isName(s string) bool {
	for _, c := range s {
		if c != '_' && (c < 'a' || c > 'z') && (c < '0' || c > '9') {
			return false
		}
	}
	return s != "" && len(s) <= maxName
}
