// Package table prints figures as Markdown that also reads well in a terminal.
package table

import (
	"fmt"
	"strings"
	"unicode/utf8"
)

// A Table is a row of headings and rows of figures.
type Table struct {
	formats []string
	rows    [][]string // the headings first
}

// New returns an empty table. A column is given as its heading, a space and the
// format of its cells, as in "p99 ms %.2f". All but "%s" align to the right.
func New(columns ...string) *Table {
	t := &Table{rows: make([][]string, 1)}
	for _, column := range columns {
		heading, format, _ := strings.Cut(column, " %")
		t.rows[0], t.formats = append(t.rows[0], heading), append(t.formats, "%"+format)
	}
	return t
}

// Add adds a row, with a value for each column.
func (t *Table) Add(values ...any) {
	row := make([]string, len(t.formats))
	for i, value := range values {
		row[i] = fmt.Sprintf(t.formats[i], value)
	}
	t.rows = append(t.rows, row)
}

// Len returns the number of rows that have been added.
func (t *Table) Len() int { return len(t.rows) - 1 }

func (t *Table) String() string {
	lines := make([]string, len(t.rows)+1)
	for column, format := range t.formats {
		width := 0
		for _, row := range t.rows {
			width = max(width, utf8.RuneCountInString(row[column]))
		}
		cell, rule := "| %*s ", "|"+strings.Repeat("-", width+1)+":"
		if format == "%s" {
			cell, rule = "| %-*s ", "|"+strings.Repeat("-", width+2)
		}
		lines[0] += fmt.Sprintf(cell, width, t.rows[0][column])
		lines[1] += rule
		for i, row := range t.rows[1:] {
			lines[i+2] += fmt.Sprintf(cell, width, row[column])
		}
	}
	return strings.Join(lines, "|\n") + "|\n"
}

// Verdict returns the cell that says whether a target was met.
func Verdict(target float64, met bool) string {
	if met {
		return fmt.Sprintf("%g: met", target)
	}
	return fmt.Sprintf("%g: MISSED", target)
}
