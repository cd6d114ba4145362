//go:build compat

package compat_test

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"herdfs/internal/clitest"
)

// TestMixedRepair has one datanode of each kind, so that each copy must go from the one kind to the other.
func TestMixedRepair(t *testing.T) {
	eachNamenodes(t, func(t *testing.T, c *mixedCluster) {
		settings := maps.Clone(c.settings)
		settings["dfs.datanode.directoryscan.interval"] = "1"
		apache, own := startMixedNode(t, true, settings), startMixedNode(t, false, settings)
		awaitDatanodes(t, 2, c.namenodeAddrs...)
		client, files := startJVM(t, c.confDir).newClient(t), map[string][]byte{}
		put := func(path string) []byte {
			files[path] = randomBytes(path, 300_001)
			must(t, client.create(path, 2))
			must(t, client.finish(files[path]))
			awaitCopies(t, files[path], 2, apache, own)
			return files[path]
		}
		verify := func() {
			for path, content := range files {
				must(t, client.expect(string(content), "read", path))
			}
		}

		for i, loser := range []*mixedNode{own, apache} {
			t.Logf("%v loses a replica", loser)
			content := put(fmt.Sprint("/lost", i))
			lost, err := filepath.Glob(loser.replicaOf(content) + "*")
			must(t, err)
			for _, file := range lost {
				must(t, os.Remove(file))
			}
			awaitCopies(t, content, 2, apache, own)
		}

		t.Log("a replica is in excess")
		excess := put("/excess")
		must(t, client.expect("true", "setReplication", "/excess", "1"))
		awaitCopies(t, excess, 1, apache, own)

		t.Logf("%v is decommissioned", apache)
		heir := startMixedNode(t, false, settings)
		awaitDatanodes(t, 3, c.namenodeAddrs...)
		c.decommission(apache)
		awaitCopies(t, files["/lost0"], 2, own, heir)
		awaitCopies(t, files["/lost1"], 2, own, heir)
		awaitCopies(t, excess, 1, own, heir)
		if !c.apache {
			if listed := succeed(t, herdfs(t, "admin", "nodes", "--conf", c.confDir)); strings.Count(listed, "may be switched off") != 1 {
				t.Errorf("herdfs admin nodes printed\n%s", listed)
			}
		}

		t.Log("it comes back, and the copies that took its place are in excess")
		must(t, os.WriteFile(c.exclude, nil, 0o644))
		runTool(t, c.confDir, "DFSAdmin", "-refreshNodes")
		awaitCopies(t, files["/lost0"], 2, apache, own, heir)
		awaitCopies(t, files["/lost1"], 2, apache, own, heir)
		verify()
	})
}

// decommission uses only Hadoop's own tool, and returns once that shows the node as done.
func (c *mixedCluster) decommission(n *mixedNode) {
	must(c.t, os.WriteFile(c.exclude, []byte(n.addr+"\n"), 0o644))
	runTool(c.t, c.confDir, "DFSAdmin", "-refreshNodes")
	clitest.Eventually(c.t, func() error {
		report := runTool(c.t, c.confDir, "DFSAdmin", "-report")
		_, entry, _ := strings.Cut(report, "Name: "+n.addr)
		entry, _, _ = strings.Cut(entry, "\n\n")
		if !strings.Contains(entry, "Decommission Status : Decommissioned") || strings.Count(report, "Decommission Status : Normal") != 2 {
			return fmt.Errorf("dfsadmin -report printed\n%s", report)
		}
		return nil
	})
}
