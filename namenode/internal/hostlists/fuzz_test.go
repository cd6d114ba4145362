package hostlists

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"herdfs/internal/config"
	"herdfs/internal/fuzzing"
)

// pullsIn matches XML that could name another file, also in another encoding. Package config fuzzes that.
var pullsIn = regexp.MustCompile(`include|ENTITY|encoding`)

func FuzzHostLists(f *testing.F) {
	path := filepath.Join(f.TempDir(), "hosts")
	try := func(read func(path string) ([]entry, error)) func(*testing.T, []byte) {
		return func(t *testing.T, input []byte) {
			if err := os.WriteFile(path, input, 0o600); err != nil {
				t.Fatal(err)
			}
			defer func() { _ = os.Remove(path) }() // a new file is quicker to write
			if text, _ := config.ReadText(path); pullsIn.MatchString(text) {
				return
			}
			entries, err := read(path)
			if err != nil && (!strings.HasPrefix(err.Error(), path+":") || entries != nil) {
				t.Errorf("got %v with %v, which should name the file", entries, err)
			}
			for _, e := range entries {
				checkEntry(t, e, path)
			}
		}
	}
	fuzzing.Run(f, []fuzzing.Parser{
		{Name: "list", Try: try(func(path string) ([]entry, error) { return readList(path, Rule{}) }), Seeds: fuzzing.Seeds(
			"dn1 dn2.example.:9866 # old\r\n10.0.0.1\n[::1]:1 fe80::1\n", "\xff\xfed\x00n\x00",
			"<hosts><host><name>dn1, dn2:1</name><timeout>1</timeout></host></hosts>",
		)},
		{Name: "combined", Try: try(readCombined), Seeds: fuzzing.Seeds(
			`[{"hostName": "dn1", "port": "9866"},`+"\n"+`{"hostName": "::1", "adminState": "IN_MAINTENANCE", "maintenanceExpireTimeInMS": 1800000000000.0}]`,
			`{"hostName": "dn1", "adminState": "DECOMMISSIONED"} {"hostName": "dn2", "upgradeDomain": "a"}`,
		)},
	})
}

// checkEntry checks that an entry says where it is from, and that its host could be written again.
func checkEntry(t *testing.T, e entry, path string) {
	var line int
	if _, err := fmt.Sscanf(strings.TrimPrefix(e.origin, path), ":%d", &line); err != nil || line < 1 {
		t.Errorf("%+v is from no line", e)
	}
	if host, _, err := parseEndpoint(e.Host); host != e.Host || err != nil || e.Port < 0 || e.Port >= 1<<16 {
		t.Errorf("%+v comes back as %q, %v", e, host, err)
	}
}
