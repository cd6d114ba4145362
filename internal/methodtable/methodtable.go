// Package methodtable reads docs/methods.md, for the tests that keep it true.
package methodtable

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"herdfs/internal/hadooptest"
)

// A Method is named by the last part of its protocol's name, and its own.
type Method struct {
	Protocol, Name string
}

var row = regexp.MustCompile("^\\| `(\\w+)` \\| (.+?) \\|")

// Read returns the answer that the table gives for each method.
func Read(t *testing.T) map[Method]string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(hadooptest.Root(), "docs", "methods.md"))
	if err != nil {
		t.Fatal(err)
	}
	answers, protocol := map[Method]string{}, ""
	for line := range strings.Lines(string(text)) {
		if heading, ok := strings.CutPrefix(line, "## "); ok {
			protocol = strings.TrimSpace(heading)
		}
		if cells := row.FindStringSubmatch(line); cells != nil {
			method := Method{protocol, cells[1]}
			if answers[method] != "" {
				t.Errorf("docs/methods.md has two rows for %v", method)
			}
			answers[method] = cells[2]
		}
	}
	return answers
}
