package main

import (
	"encoding/json"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/fsimage"
)

func TestMigrateCheck(t *testing.T) {
	dir, conf := t.TempDir(), t.TempDir()
	w, err := fsimage.CreateNameDir(dir, fsimage.Identity{Layout: fsimage.NewestLayout, ClusterID: "CID-1", PoolID: "BP-1"})
	must(t, err)
	defer w.Abort()
	must(t, w.AddInode(&fsimage.Inode{ID: fsimage.RootID, Type: fsimage.Directory, Owner: "hdfs"}))
	image, err := w.Finish(fsimage.Trailer{})
	must(t, err)
	must(t, config.WriteDir(conf, map[string]string{
		"fs.defaultFS": "hdfs://prod", "dfs.nameservices": "prod", "dfs.ha.namenodes.prod": "a,b",
		"dfs.namenode.rpc-address.prod.a": "127.0.0.1:1", "dfs.namenode.rpc-address.prod.b": "127.0.0.1:2",
		"dfs.replication": "2", "dfs.datanode.data.dir": "/data", "dfs.hosts.exclude": os.DevNull, "dfs.client.use.datanode.hostname": "true",
		"dfs.ha.fencing.methods": "shell(hunter2)", "dfs.namenode.checkpoint.period": "60",
	}))
	before := contents(t, dir)

	// finds wants each finding to have an item with each of its words.
	finds := func(code int, want map[string][]string, flags ...string) {
		t.Helper()
		r := clitest.Run(t, herdfs(t, append([]string{"migrate", "check", "--json", "--conf", conf, dir}, flags...)...))
		var report struct {
			Findings []struct {
				Check, Status string
				Items         []string
			}
		}
		if err := json.Unmarshal([]byte(r.Stdout), &report); err != nil || r.Code != code || r.Stderr != "" || strings.Contains(r.Stdout, "hunter2") {
			t.Fatalf("%v: %v in %+v", flags, err, r)
		}
		got := map[string][]string{}
		for _, f := range report.Findings {
			got[f.Status+" "+f.Check] = f.Items
		}
		want["note ignored-settings"] = []string{"dfs.ha.fencing.methods", "dfs.namenode.checkpoint.period"}
		if !maps.EqualFunc(got, want, func(items, words []string) bool { return slices.EqualFunc(items, words, strings.Contains) }) {
			t.Errorf("%v: got %q, want %q", flags, got, want)
		}
	}
	finds(0, map[string][]string{})
	finds(0, map[string][]string{"note datanode-settings": {"dfs.datanode.synconclose"}}, "-D", "dfs.datanode.synconclose=perhaps")
	finds(2, map[string][]string{
		"blocker settings":         {"dfs.namenode.inode.attributes.provider.class", "dfs.namenode.replication.min"},
		"blocker provided-storage": {"dfs.namenode.provided.enabled"},
	}, "-D", "dfs.namenode.inode.attributes.provider.class=org.apache.ranger.authorization.hadoop.RangerHdfsAuthorizer",
		"-D", "dfs.namenode.replication.min=2", "-D", "dfs.namenode.provided.enabled=true")

	if out := succeeds(t, herdfs(t, "migrate", "check", dir)); !strings.Contains(out, "cluster  CID-1") || !strings.HasSuffix(out, "0 blockers, 0 notes\n") {
		t.Errorf("it prints %q", out)
	}
	if after := contents(t, dir); after != before {
		t.Errorf("the directory was\n%s\nand is\n%s", before, after)
	}
	fails(t, herdfs(t, "migrate", "check", "--paths", "0", dir), "--paths 0: want at least 1")
	fails(t, herdfs(t, "migrate", "check", conf), "VERSION: no such file")
	must(t, os.Truncate(image, 100))
	fails(t, herdfs(t, "migrate", "check", dir), "section summary: it is not at the end of the file")
}
