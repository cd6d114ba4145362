//go:build compat

package compat_test

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"herdfs/internal/clitest"
	"herdfs/internal/config"
)

// TestMixedFederation follows docs/federation.md: a second nameservice joins a datanode of
// each kind, and Hadoop's shell reaches both through ViewFs. They issue the same block ids.
func TestMixedFederation(t *testing.T) {
	eachStore(t, func(t *testing.T, store string) {
		addrs, serverConf := map[string]string{"a": freeAddr(t), "b": freeAddr(t)}, t.TempDir()
		settings := map[string]string{
			"dfs.nameservices": "a,b", "dfs.heartbeat.interval": "1", "herdfs.store.a": store, "herdfs.store.b": t.TempDir(),
			"fs.defaultFS": "viewfs://all", keySmallFiles: "false",
		}
		for ns, addr := range addrs {
			settings["dfs.namenode.rpc-address."+ns], settings["fs.viewfs.mounttable.all.link./"+ns] = addr, "hdfs://"+ns+"/"
		}
		must(t, config.WriteFile(filepath.Join(serverConf, config.CoreSite), settings))
		run := func(args ...string) string { return succeed(t, herdfs(t, append(args, "--conf", serverConf)...)) }
		startNameservice := func(ns string) {
			run("format", "--nameservice", ns, "--cluster-id", "shared")
			clitest.Start(t, herdfs(t, "namenode", "--nameservice", ns, "--conf", serverConf)).Ready()
		}
		c := cluster{confDir: t.TempDir()}
		must(t, os.WriteFile(filepath.Join(c.confDir, config.CoreSite), []byte(run("config", "client")), 0o644))

		startNameservice("a")
		onlyA := maps.Clone(settings)
		onlyA["dfs.nameservices"] = "a"
		nodes := []*mixedNode{startMixedNode(t, true, onlyA), startMixedNode(t, false, onlyA)}
		awaitDatanodes(t, len(nodes), addrs["a"])
		startNameservice("b")
		for _, n := range nodes {
			n.settings["dfs.nameservices"] = "a,b"
			n.configure()
			runTool(t, c.confDir, "DFSAdmin", "-fs", "hdfs://a", "-refreshNamenodes", n.ipcAddr)
		}
		awaitDatanodes(t, len(nodes), addrs["b"])

		ofA, first, second := []byte("of a"), []byte("first of b"), []byte("second of b")
		local := filepath.Join(t.TempDir(), "local")
		for i, content := range [][]byte{ofA, first, second} {
			must(t, os.WriteFile(local, content, 0o644))
			c.ok(t, "-D", "dfs.replication=2", "-put", local, []string{"/a/f", "/b/f", "/b/g"}[i])
			awaitCopies(t, content, len(nodes), nodes...)
		}

		var strays []string
		for _, n := range nodes {
			if inA, inB := n.replicaOf(ofA), n.replicaOf(first); filepath.Base(inA) != filepath.Base(inB) {
				t.Fatalf("the blocks %s and %s are meant to have one id", inA, inB)
			}
			strays = append(strays, n.plant(n.replicaOf(second), filepath.Dir(n.replicaOf(ofA))))
		}
		for _, n := range nodes {
			clitest.Eventually(t, func() error {
				if listed := run("admin", "quarantine", "list", "--fs", "a", n.addr); !strings.Contains(listed, filepath.Base(strays[0])) {
					return fmt.Errorf("%v has in quarantine:\n%s", n, listed)
				}
				return nil
			})
			run("admin", "quarantine", "release", "--fs", "a", n.addr)
		}
		c.ok(t, "-rm", "/a/f")
		awaitCopies(t, ofA, 0, nodes...)
		for _, stray := range strays {
			clitest.Eventually(t, func() error {
				if _, err := os.Stat(stray); err == nil {
					return errors.New(stray + " is still there")
				}
				return nil
			})
		}

		wantLines(t, "b's quarantine", run("admin", "quarantine", "list", "--fs", "b"), "Nothing is in quarantine.")
		awaitCopies(t, first, len(nodes), nodes...)
		awaitCopies(t, second, len(nodes), nodes...)
		wantLines(t, "-cat", c.ok(t, "-cat", "/b/f", "/b/g"), string(first)+string(second))
	})
}

// plant restarts the node with a copy of a replica in another folder, and returns its path.
func (n *mixedNode) plant(replica, dir string) string {
	n.stop()
	files, err := filepath.Glob(replica + "*")
	must(n.t, err)
	for _, file := range files {
		content, err := os.ReadFile(file)
		must(n.t, errors.Join(err, os.WriteFile(filepath.Join(dir, filepath.Base(file)), content, 0o644)))
	}
	// Apache's datanode would go by the list that it left, and not look.
	must(n.t, os.RemoveAll(filepath.Join(dir, "..", "..", "..", "replicas")))
	n.start()
	return filepath.Join(dir, filepath.Base(replica))
}
