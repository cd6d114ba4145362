package config

import "fmt"

// A Record is an XML element whose children each hold a piece of text.
type Record struct {
	Origin string // "file:line"
	Name   string
	Fields []Field
}

// A Field is a child of a [Record].
type Field struct {
	Origin string // "file:line"
	Name   string
	Text   string // trimmed
}

// ReadRecords returns the children of the root element of an XML file, which
// may be written in any way that a file of settings may.
func ReadRecords(path string) ([]Record, error) {
	root, err := parseFile(readFile, path)
	if err != nil {
		return nil, err
	}
	if stray := trim(root.text.String()); stray != "" {
		return nil, fmt.Errorf("%s: <%s> holds the text %q, want only elements", root.origin, root.name, stray)
	}
	records := make([]Record, len(root.children))
	for i, e := range root.children {
		records[i] = Record{Origin: e.origin, Name: e.name}
		for _, child := range e.children {
			records[i].Fields = append(records[i].Fields, Field{child.origin, child.name, trim(child.text.String())})
		}
	}
	return records, nil
}
