package config

import (
	"fmt"
	"strings"
	"unicode/utf8"
)

// TableRow is one line of a table that holds at least one field.
type TableRow struct {
	Line   int // counted from 1
	Fields []string
}

// ReadTable reads a file of fields separated by white space, such as a topology
// table or a list of hosts. A field that starts with "#" begins a comment that
// runs to the end of its line. The file may be UTF-8 or UTF-16.
func ReadTable(path string) ([]TableRow, error) {
	text, _, err := readText(readFile, path)
	if err != nil {
		return nil, err
	}
	var rows []TableRow
	for i, line := range strings.Split(text, "\n") {
		row := TableRow{Line: i + 1}
		for field := range strings.FieldsFuncSeq(line, isBlank) {
			if strings.HasPrefix(field, "#") {
				break
			}
			if !utf8.ValidString(field) {
				return nil, fmt.Errorf("%s:%d: %q is not UTF-8; save the file as UTF-8", path, row.Line, field)
			}
			if strings.ContainsAny(field, `,;"`) {
				// A spreadsheet's export, which would be misread as one long host name.
				return nil, fmt.Errorf("%s:%d: %q: separate fields with white space, without commas, semicolons or quotes", path, row.Line, field)
			}
			row.Fields = append(row.Fields, field)
		}
		if len(row.Fields) > 0 {
			rows = append(rows, row)
		}
	}
	return rows, nil
}
