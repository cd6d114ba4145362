package main

import (
	"path/filepath"
	"strings"
	"testing"

	"herdfs/internal/clitest"
	"herdfs/internal/fsimage"
)

func TestMigrateImport(t *testing.T) {
	source, store := t.TempDir(), filepath.Join(t.TempDir(), "store")
	w, err := fsimage.CreateNameDir(source, fsimage.Identity{Layout: fsimage.NewestLayout, ClusterID: "CID-1", PoolID: "BP-1"})
	must(t, err)
	defer w.Abort()
	must(t, w.AddInode(&fsimage.Inode{ID: fsimage.RootID, Type: fsimage.Directory, Owner: "hdfs"}))
	_, err = w.Finish(fsimage.Trailer{})
	must(t, err)

	run := func(code int, stdout, stderr string, args ...string) {
		t.Helper()
		r := clitest.Run(t, herdfs(t, append([]string{"migrate", "import", source}, args...)...))
		if r.Code != code || !strings.Contains(r.Stdout, stdout) || !strings.Contains(r.Stderr, stderr) {
			t.Errorf("%v: got %+v", args, r)
		}
	}
	run(1, "", "scratch directory", "--store", store, "--scratch", filepath.Join(source, "missing"))
	run(0, "Cluster CID-1, block pool BP-1", "verifying rows", "--store", store)
	run(1, "", "is already formatted", "--store", store)
	run(0, `"directories": 1`, "", "--store", t.TempDir(), "--json")
}
