package hostlists

import (
	"fmt"
	"regexp"
	"strings"

	"herdfs/internal/config"
)

// startsAsJSON tells an array of objects from an IPv6 address in brackets.
var startsAsJSON = regexp.MustCompile(`^\s*(\{|\[\s*[{\]])`)

// readList reads an include or exclude list, and asks the same of every host in it.
func readList(path string, asked Rule) ([]entry, error) {
	text, err := config.ReadText(path)
	if err != nil {
		return nil, err
	}
	read := readPlain
	switch {
	case strings.HasPrefix(strings.TrimSpace(text), "<"):
		read = readXML
	case startsAsJSON.MatchString(text):
		return nil, fmt.Errorf("%s:1: this is JSON, which is read only from %s, and only if %s is %s", path, keyInclude, keyProvider, combinedProvider)
	}
	words, err := read(path)
	if err != nil {
		return nil, err
	}
	entries := make([]entry, len(words))
	for i, w := range words {
		entries[i] = entry{asked, w.origin}
		if entries[i].Host, entries[i].Port, err = parseEndpoint(w.text); err != nil {
			return nil, fmt.Errorf("%s: %q: %w", w.origin, w.text, err)
		}
	}
	return entries, nil
}

// A word is a host, and perhaps a port, as a list has it.
type word struct {
	origin string // "file:line"
	text   string
}

// readPlain reads hosts that white space separates.
func readPlain(path string) ([]word, error) {
	rows, err := config.ReadTable(path)
	var words []word
	for _, row := range rows {
		for _, field := range row.Fields {
			words = append(words, word{fmt.Sprintf("%s:%d", path, row.Line), field})
		}
	}
	return words, err
}

// readXML reads <hosts><host><name>a, b</name></host></hosts>. A host's
// <timeout> is for YARN, which may share the file.
func readXML(path string) ([]word, error) {
	records, err := config.ReadRecords(path)
	if err != nil {
		return nil, err
	}
	var words []word
	for _, record := range records {
		if record.Name != "host" {
			return nil, fmt.Errorf("%s: found <%s>, want <host> elements inside <hosts>", record.Origin, record.Name)
		}
		before := len(words)
		for _, field := range record.Fields {
			if field.Name == "name" {
				for name := range strings.FieldsSeq(strings.ReplaceAll(field.Text, ",", " ")) {
					words = append(words, word{field.Origin, name})
				}
			}
		}
		if len(words) == before {
			return nil, fmt.Errorf("%s: a <host> has no <name>", record.Origin)
		}
	}
	return words, nil
}
