package main

import (
	"encoding/json"
	"path/filepath"
	"testing"

	"herdfs/internal/fsimage"
	"herdfs/namenode"
)

func TestMigrateExport(t *testing.T) {
	store, dir := t.TempDir(), filepath.Join(t.TempDir(), "name")
	fails(t, herdfs(t, "migrate", "export", "--store", store, dir), "not formatted")
	succeeds(t, herdfs(t, "format", "--store", store))
	fails(t, herdfs(t, "migrate", "export", "--store", store, ""), "NAMEDIR is empty")

	var report namenode.ExportReport
	must(t, json.Unmarshal([]byte(succeeds(t, herdfs(t, "migrate", "export", "--store", store, "--layout-version", "-66", "--json", dir))), &report))
	written, err := fsimage.ReadNameDir(dir)
	if must(t, err); written.Layout != -66 || written.Image != report.Image || written.ImageTxID != report.TxID || report.Directories != 1 {
		t.Errorf("the command says %+v, and the directory %+v", report, written)
	}
	fails(t, herdfs(t, "migrate", "export", "--store", store, dir), "is not empty")
}
