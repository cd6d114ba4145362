// Package webtest helps to test HTTP routes.
package webtest

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"herdfs/internal/hadooptest"
	"herdfs/internal/web"
)

var row = regexp.MustCompile("^\\| `([^`]+)` \\| (.+?) \\|")

// CheckTable fails unless routes are exactly those in the table under a heading of docs/http.md.
func CheckTable(t *testing.T, heading string, routes []web.Route) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(hadooptest.Root(), "docs", "http.md"))
	if err != nil {
		t.Fatal(err)
	}
	documented, under := map[string]web.Who{}, ""
	for line := range strings.Lines(string(text)) {
		if strings.HasPrefix(line, "#") {
			under = strings.Trim(line, "# \n")
		} else if cells := row.FindStringSubmatch(line); cells != nil && under == heading {
			documented[cells[1]] = web.Who(cells[2])
		}
	}
	for _, route := range routes {
		if who := documented[route.Pattern]; who != route.Who {
			t.Errorf("%s is for %q, but under %q docs/http.md has %q", route.Pattern, route.Who, heading, who)
		}
		delete(documented, route.Pattern)
	}
	for pattern := range documented {
		t.Errorf("docs/http.md has %s under %q, and it is not served", pattern, heading)
	}
}
