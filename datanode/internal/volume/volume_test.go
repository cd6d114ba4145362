package volume

import (
	"maps"
	"os"
	"path/filepath"
	"testing"

	"herdfs/internal/disk"
	"herdfs/internal/disk/disktest"
	"herdfs/internal/hdfspb"
)

func TestParseLocation(t *testing.T) {
	for entry, want := range map[string]Location{
		"/a/b/":                      {Dir: "/a/b", Type: hdfspb.StorageType_DISK},
		"[ssd] file:///a b":          {Dir: "/a b", Type: hdfspb.StorageType_SSD},
		"[ARCHIVE]file:/a%20b":       {Dir: "/a%20b", Type: hdfspb.StorageType_ARCHIVE},
		"[]file://localhost/a":       {Dir: "/a", Type: hdfspb.StorageType_DISK},
		"[TAPE]/a":                   {},
		"[RAM_DISK]/a":               {},
		"hdfs://nn/a":                {},
		"file://data/1":              {},
		"file://localhost.example/a": {},
		"[DISK]":                     {},
	} {
		if got, err := ParseLocation(entry); got != want || (err != nil) != (want == Location{}) {
			t.Errorf("%q: got %+v, %v", entry, got, err)
		}
	}
}

func TestVersionFile(t *testing.T) {
	dir := t.TempDir()
	java := "#Mon Jan 01 00:00:00 UTC 2024\r\nclusterID=a\\:b\\=c\\\\u0041\\u00E9\\uD83D\\uDC18\\t\r\nlayoutVersion=-57\r\n"
	if err := os.WriteFile(filepath.Join(dir, versionFile), []byte(java), 0o600); err != nil {
		t.Fatal(err)
	}
	want := properties{"clusterID": "a:b=c\\u0041é🐘\t", "layoutVersion": "-57"}
	for _, writer := range []string{"Java", "us"} {
		if got, err := readVersion(disk.Real{}, dir); err != nil || !maps.Equal(got, want) {
			t.Errorf("written by %s: read %q, %v", writer, got, err)
		}
		if err := writeVersion(disk.Real{}, dir, want); err != nil {
			t.Fatal(err)
		}
	}
}

func TestSpace(t *testing.T) {
	var fsys disktest.FS
	v := &Volume{Location: Location{Reserved: 100}, fs: &fsys}
	v.used.Store(200)
	v.Promise(5)
	for other, want := range map[int64]Space{
		0:   {Capacity: 900, Used: 200, Other: 0, Remaining: 695},
		60:  {Capacity: 900, Used: 200, Other: 0, Remaining: 695},
		300: {Capacity: 900, Used: 200, Other: 200, Remaining: 495},
		800: {Capacity: 900, Used: 200, Other: 700, Remaining: 0},
	} {
		fsys.SetUsage(disk.Usage{Total: 1000, Free: 800 - other, Available: 800 - other})
		if got, err := v.Space(); err != nil || got != want {
			t.Errorf("with %d bytes of other files: %+v, %v; want %+v", other, got, err, want)
		}
	}
}
