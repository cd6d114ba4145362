//go:build compat

package compat_test

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"herdfs/internal/clitest"
)

// TestAdminUndelete deletes a tree with Hadoop's shell, restores it, and then lets it expire.
func TestAdminUndelete(t *testing.T) {
	if *onApache {
		t.Skip("Apache HDFS has no undelete")
	}
	const retention = 20 * time.Second
	clusterSpec{settings: map[string]string{
		"herdfs.undelete.retention": retention.String(), "fs.trash.interval": "60",
		"herdfs.undelete.headroom": "0", // however full this machine's disk is
	}}.each(t, func(t *testing.T, c cluster) {
		local := t.TempDir()
		must(t, os.MkdirAll(filepath.Join(local, "in", "sub", "empty"), 0o755))
		for name, size := range map[string]int{"none": 0, "tiny": 100, "sub/small": 20_000, "sub/blocks": 2*blockSize + 7} {
			must(t, os.WriteFile(filepath.Join(local, "in", name), randomBytes(name, size), 0o644))
		}
		tools := startTools(t, c.confDir, local)
		undelete := func(args ...string) string {
			t.Helper()
			return succeed(t, herdfs(t, append([]string{"admin", "undelete", "--conf", c.confDir}, args...)...))
		}
		describe := func() string {
			t.Helper()
			return tools.ok(t, "dfs", "-ls", "-R", "/t") + tools.ok(t, "dfs", "-getfacl", "-R", "/t") +
				tools.ok(t, "dfs", "-getfattr", "-R", "-d", "/t") + tools.ok(t, "dfs", "-count", "-q", "/t") +
				tools.ok(t, "dfs", "-checksum", "/t/tiny", "/t/sub/small", "/t/sub/blocks")
		}

		tools.ok(t, "dfs", "-put", "in", "/t")
		tools.ok(t, "dfs", "-chown", "-R", "ann:ops", "/t/sub")
		tools.ok(t, "dfs", "-setfacl", "-m", "user:bob:r-x", "/t/sub")
		tools.ok(t, "dfs", "-setfattr", "-n", "user.origin", "-v", "survey", "/t/tiny")
		tools.ok(t, "dfs", "-touch", "-t", "20200102:030405", "/t/sub/blocks")
		tools.ok(t, "dfsadmin", "-setQuota", "50", "/t")
		before := describe()

		tools.ok(t, "dfs", "-rm", "-r", "-skipTrash", "/t")
		undelete("restore", "/t")
		if after := describe(); after != before {
			t.Errorf("it came back as\n%s\nand was\n%s", after, before)
		}
		tools.ok(t, "dfs", "-get", "/t", "out")
		if got, want := readTree(t, filepath.Join(local, "out")), readTree(t, filepath.Join(local, "in")); !maps.Equal(got, want) {
			t.Errorf("it holds %v, want %v", got, want)
		}

		deleting := time.Now()
		tools.ok(t, "dfs", "-rm", "-r", "-skipTrash", "/t")
		if listed := undelete("list", "/t"); !strings.Contains(listed, " /t\n") {
			t.Errorf("the list is %q", listed)
		}
		tools.fails(t, 1, "No such file or directory", "dfs", "-ls", "/t")
		clitest.Eventually(t, func() error {
			if left := len(c.blockFiles(t)); left > 0 {
				return fmt.Errorf("the datanodes have %d files of blocks", left)
			}
			return nil
		})
		if lasted := time.Since(deleting); lasted < retention {
			t.Errorf("the replicas lasted only %v", lasted)
		}
		if r := clitest.Run(t, herdfs(t, "admin", "undelete", "restore", "/t", "--conf", c.confDir)); r.Code != 1 || !strings.Contains(r.Stderr, "nothing of the kind is kept") {
			t.Errorf("restoring it after its time gives %+v", r)
		}
	})
}
