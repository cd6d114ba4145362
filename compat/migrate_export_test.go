//go:build compat

package compat_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"herdfs/internal/clitest"
	"herdfs/internal/config"
)

// TestMigrateExport hands a cluster that was born as HerdFS to Apache's namenode. Its datanodes,
// one of each kind, run throughout.
func TestMigrateExport(t *testing.T) {
	const keyHTTP = "dfs.namenode.http-address"
	eachStore(t, func(t *testing.T, store string) {
		var namenode *clitest.Server
		spec := clusterSpec{datanodes: smallFilesSpec.datanodes, settings: maps.Clone(smallFilesSpec.settings)}
		maps.Copy(spec.settings, map[string]string{keyHTTP: "127.0.0.1:0", "dfs.datanode.http.address": "127.0.0.1:0"})
		c := spec.startMixed(t, 1, func(c *mixedCluster) {
			succeed(t, herdfs(t, "format", "--store", store))
			namenode = clitest.Start(t, herdfs(t, "namenode", "--store", store, "--conf", c.confDir))
			namenode.Ready()
		})
		r, tools := newSmallFilesRig(t, c), startTools(t, c.confDir, "")
		writer, written := r.jvm.newClient(t), map[string][]byte{}
		for path, size := range map[string]int{"/d/memory": 700, "/d/é": diskLimit, "/d/blocks": 2*blockSize + 5, "/d/empty": 0} {
			written[path] = r.putNew(t, writer, path, size)
		}
		r.awaitStored(t, "/d/memory")
		r.awaitStored(t, "/d/é")
		for _, command := range []string{
			"dfs -chown ann:ops /d/memory", "dfs -chmod 1775 /d", "dfs -setfacl -m user:bob:r-x,default:group:ops:rwx /d",
			"dfs -setfattr -n user.first -v 1 /d", "dfs -setfattr -n user.herdfs.smallfiles -v on /d", "dfs -setfattr -n trusted.bare /d",
			"dfsadmin -setQuota 50 /d", "dfsadmin -setSpaceQuota 1g /d", "dfsadmin -setSpaceQuota 1g -storageType SSD /d",
		} {
			tools.ok(t, strings.Fields(command)...)
		}
		look := func() (all string) {
			for _, command := range []string{
				"-ls -R /d", "-stat %n,%Y,%o,%r /d /d/*", "-getfacl -R /d", "-getfattr -R -d /d", "-count -q -t all /d", "-count -q /d", "-checksum /d/*",
			} {
				all += tools.ok(t, strings.Fields("dfs "+command)...)
			}
			return all
		}
		before := look()
		written["/open"] = randomBytes("/open", 3000)
		must(t, writer.create("/open", len(r.nodes)))
		must(t, writer.write(written["/open"], "hflush"))

		dir := t.TempDir()
		export := func() clitest.Result {
			return clitest.Run(t, herdfs(t, "migrate", "export", "--store", store, filepath.Join(dir, "name")))
		}
		if got := export(); got.Code != 1 || !regexp.MustCompile("is running|in use").MatchString(got.Stderr) {
			t.Fatalf("beside a namenode, the export gave %+v", got)
		}
		succeed(t, herdfs(t, "admin", "smallfiles", "evict", "--fs", c.addr))
		namenode.Stop(os.Kill)
		if got := export(); got.Code != 0 || !strings.Contains(got.Stdout, "Files: 5, 1 of them open") {
			t.Fatalf("the export gave %+v", got)
		}

		settings := maps.Clone(c.settings)
		for key := range c.nameservice().ClientSettings(config.ConfiguredFailover) {
			delete(settings, key)
		}
		settings[keyHTTP] = freeAddr(t)
		c.startApacheNamenode(0, dir, settings)
		tools.await(t, "Safe mode is OFF", "dfsadmin", "-safemode", "get")
		awaitDatanodes(t, len(r.nodes), c.addr)
		if after := look(); after != before {
			t.Errorf("Apache shows\n%s\nand HerdFS showed\n%s", after, before)
		}

		// The writer goes on under its lease, and Apache issues ids and stamps of its own.
		rest := randomBytes("rest", blockSize)
		must(t, writer.finish(rest))
		written["/open"] = append(written["/open"], rest...)
		written["/new"] = r.putNew(t, writer, "/new", 10)
		tools.ok(t, "dfs", "-truncate", "-w", "100", "/d/memory") // by an order, which datanodes must obey
		written["/d/memory"] = written["/d/memory"][:100]
		files := connect(t, c.addr)
		for path, want := range written {
			clitest.Eventually(t, func() error {
				if got, err := files.ReadFile(path); err != nil || !bytes.Equal(got, want) {
					return errors.Join(err, fmt.Errorf("%s has %d bytes, want other %d", path, len(got), len(want)))
				}
				return nil
			})
		}
		tools.await(t, `(?s)Total files:\s+6\n.*Under-replicated blocks:\s+0 .*Corrupt blocks:\s+0\n.*is HEALTHY`, "fsck", "-D"+keyHTTP+"="+settings[keyHTTP], "/")
	})
}
