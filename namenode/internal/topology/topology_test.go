package topology

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func write(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "topology")
	if err := os.WriteFile(path, []byte(content), 0o700); err != nil {
		t.Fatal(err)
	}
	return path
}

func wantRack(t *testing.T, r Resolver, want string, names ...string) {
	t.Helper()
	if got, err := r.Rack(t.Context(), names...); got != want || err != nil {
		t.Errorf("%q is in %q, %v, want %q", names, got, err, want)
	}
}

func TestTable(t *testing.T) {
	table, err := ReadTable(write(t, "\ufeff# racks\r\n10.0.0.1\t/dc/r1/\r\n\r\n  Worker2  r2\r\n"))
	if err != nil {
		t.Fatal(err)
	}
	wantRack(t, table, "/dc/r1", "10.0.0.1", "worker2")
	wantRack(t, table, "/r2", "10.0.0.2", "WORKER2")
	wantRack(t, table, DefaultRack, "10.0.0.3")

	for _, line := range []string{"b", "/r b", "b /r extra"} {
		if _, err := ReadTable(write(t, "a /r\n"+line)); err == nil || !strings.Contains(err.Error(), "topology:2:") {
			t.Errorf("the line %q: %v", line, err)
		}
	}
}

func TestScript(t *testing.T) {
	path := write(t, "#!/bin/sh\ncase $1 in 10.0.0.1) echo /r1;; 10.0.0.2) echo a b;; *) exit 3;; esac\n")
	script, err := NewScript(path)
	if err != nil {
		t.Fatal(err)
	}
	wantRack(t, script, "/r1", "10.0.0.1", "ignored")
	for ip, want := range map[string]string{"10.0.0.2": "not one rack", "10.0.0.3": "exit status 3"} {
		if _, err := script.Rack(t.Context(), ip); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", ip, err, want)
		}
	}
	if err := os.Remove(path); err != nil {
		t.Fatal(err)
	}
	wantRack(t, script, "/r1", "10.0.0.1")
}

func TestPlaceOf(t *testing.T) {
	for _, c := range []struct {
		path, declared string
		zoned          bool
		want           Place
		disagree       bool
	}{
		{"/r1", "", false, Place{"", "/r1"}, false},
		{"/row1/r1", "", false, Place{"", "/row1/r1"}, false},
		{"/r1", "", true, Place{"", "/default-zone/r1"}, false},
		{"/a/r1", "", true, Place{"a", "/a/r1"}, false},
		{"/a/row1/r1", "", true, Place{"a", "/a/row1/r1"}, false},
		{DefaultRack, "a", true, Place{"a", "/a/default-rack"}, false},
		{"/r1", "a", false, Place{"a", "/a/r1"}, false},
		{"/a/r1", "a", true, Place{"a", "/a/r1"}, false},
		{"/default/rack", "", true, Place{"", "/default/rack"}, false},
		{"/default-zone/default-rack", "a", true, Place{"a", "/a/default-rack"}, false},
		{"/b/r1", "a", true, Place{"a", "/b/r1"}, true},
	} {
		if got, err := PlaceOf(c.path, c.declared, c.zoned); got != c.want || (err != nil) != c.disagree {
			t.Errorf("%+v: got %+v, %v", c, got, err)
		}
	}
}
