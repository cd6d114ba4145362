//go:build compat

package compat_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"herdfs/internal/clitest"
)

const (
	keyDataDirs = "dfs.datanode.data.dir"
	// notTheOperator is in Apache's refusal, or in HerdFS's.
	notTheOperator = "Permission denied|who runs the datanode, and the supergroup may call"
)

// TestAdminDatanode runs the commands of `hdfs dfsadmin` that go to one datanode. With -apache,
// they go to Apache's.
func TestAdminDatanode(t *testing.T) {
	c := startAdminCluster(t, t.TempDir(), 1)
	t.Run("information", c.testDatanodeInformation)
	t.Run("block report", c.testTriggeredReport)
	t.Run("evict writers", c.testEviction)
	t.Run("swap a disk", c.testDiskSwap)
	t.Run("shutdown", c.testShutdown)
	t.Run("herdfs admin on Apache's datanode", c.testApachesDatanode)
}

func (c *adminCluster) testDatanodeInformation(t *testing.T) {
	n := c.nodes[0]
	wantMatch(t, c.dfsadmin(t, "-getDatanodeInfo", n.ipcAddr), `^Uptime: \d+, Software version: \S+, Config version: \S+\n$`)
	wantMatch(t, c.dfsadmin(t, "-getVolumeReport", n.ipcAddr), `^Active Volumes : 1\n`, `Directory: `+regexp.QuoteMeta(n.settings[keyDataDirs]), `StorageType: DISK\n`)
	c.dfsadmin(t, "-refreshNamenodes", n.ipcAddr)
	for _, command := range []string{"-getVolumeReport", "-refreshNamenodes", "-evictWriters", "-shutdownDatanode"} {
		c.as("bob").fails(t, toolFailure, notTheOperator, "dfsadmin", command, n.ipcAddr)
	}
}

func (c *adminCluster) testTriggeredReport(t *testing.T) {
	n := c.nodes[0]
	lastReport := func() string {
		return regexp.MustCompile(`Name: ` + n.addr + `(?s:.*?)Last Block Report: (.*)`).FindStringSubmatch(c.dfsadmin(t, "-report"))[1]
	}
	before := lastReport()
	clitest.Eventually(t, func() error { // The time is shown in whole seconds.
		wantLines(t, "-triggerBlockReport", c.dfsadmin(t, "-triggerBlockReport", n.ipcAddr), "Triggering a full block report on "+n.ipcAddr+".")
		if lastReport() == before {
			return fmt.Errorf("the last report is still that of %s", before)
		}
		return nil
	})
	wantMatch(t, c.dfsadmin(t, "-triggerBlockReport", "-incremental", n.ipcAddr, "-namenode", c.addr), "^Triggering an incremental block report on ")
}

func (c *adminCluster) testEviction(t *testing.T) {
	first, second := marked("before", 1024), marked("after", 1024)
	c.dfs(t, "-chmod", "777", "/")
	writer := startJVM(t, c.confDir).newClient(t)
	must(t, writer.create("/evicted", adminReplicas))
	must(t, writer.write(first, "hflush"))
	evicted := c.nodes[slices.IndexFunc(c.nodes, (*mixedNode).isWritten)]
	c.dfsadmin(t, "-evictWriters", evicted.ipcAddr)
	must(t, writer.finish(second))

	content := slices.Concat(first, second)
	if c.dfs(t, "-cat", "/evicted") != string(content) {
		t.Error("the file has changed")
	}
	clitest.Eventually(t, func() error {
		if slices.ContainsFunc(c.nodes, (*mixedNode).isWritten) {
			return fmt.Errorf("the replica that %v was writing is still there", evicted)
		}
		return nil
	})
	awaitCopies(t, content, adminReplicas, c.nodes...)
}

// isWritten tells whether the node has a replica that is not finalized.
func (n *mixedNode) isWritten() bool {
	files, err := filepath.Glob(filepath.Join(n.dir, "data/current/BP-*/current/rbw/blk_*"))
	must(n.t, err)
	return len(files) > 0
}

func (c *adminCluster) testDiskSwap(t *testing.T) {
	content := c.put(t, "/swapped")
	n := c.nodes[slices.IndexFunc(c.nodes, func(n *mixedNode) bool { return n.replicaOf(content) != "" })]
	others := slices.DeleteFunc(slices.Clone(c.nodes), func(other *mixedNode) bool { return other == n })
	reconfig := func(op string) []string { return []string{"dfsadmin", "-reconfig", "datanode", n.ipcAddr, op} }
	wantMatch(t, c.ok(t, reconfig("properties")...), "\n"+keyDataDirs+"\n")
	c.as("bob").fails(t, 1, notTheOperator, reconfig("start")...)

	fresh := filepath.Join(n.dir, "fresh")
	n.settings[keyDataDirs] = fresh
	n.configure()
	wantLines(t, "start", c.ok(t, reconfig("start")...), "Started reconfiguration task on node ["+n.ipcAddr+"].")
	c.await(t, "and finished at", reconfig("status")...)
	wantMatch(t, c.ok(t, reconfig("status")...), "SUCCESS: Changed property "+keyDataDirs+"\n")
	wantMatch(t, c.dfsadmin(t, "-getVolumeReport", n.ipcAddr), `^Active Volumes : 1\n`, `Directory: `+regexp.QuoteMeta(fresh))

	// Every node is to have a copy, so the new disk must take one.
	c.dfs(t, "-setrep", "3", "/swapped")
	awaitCopies(t, content, len(others), others...)
	clitest.Eventually(t, func() error {
		files, err := filepath.Glob(filepath.Join(fresh, "current/BP-*/current/finalized/*/*/blk_*[0-9]"))
		must(t, err)
		if !slices.ContainsFunc(files, func(file string) bool { held, _ := os.ReadFile(file); return slices.Equal(held, content) }) {
			return fmt.Errorf("the new disk has only %v", files)
		}
		return nil
	})
	if n.replicaOf(content) == "" {
		t.Error("the disk that was taken out has lost its replica")
	}
}

func (c *adminCluster) testShutdown(t *testing.T) {
	n := c.nodes[0]
	wantLines(t, "-shutdownDatanode", c.dfsadmin(t, "-shutdownDatanode", n.ipcAddr), "Submitted a shutdown request to datanode "+n.ipcAddr)
	if !n.apache {
		if code := n.process.Wait(); code != 0 {
			t.Errorf("the datanode ended with %d:\n%s", code, n.process.Log())
		}
	}
	awaitClosed(t, n.ipcAddr)
}

func (c *adminCluster) testApachesDatanode(t *testing.T) {
	n := startMixedNode(t, true, c.nodes[0].settings)
	c.await(t, "Name: "+n.addr, "dfsadmin", "-report")
	admin := func(args ...string) string {
		return succeed(t, herdfs(t, slices.Concat([]string{"admin", "datanode"}, args, []string{n.ipcAddr})...))
	}
	if info := admin("info", "--json"); !json.Valid([]byte(info)) || !strings.Contains(info, n.settings[keyDataDirs]) {
		t.Errorf("info gives %s", info)
	}
	fresh := filepath.Join(n.dir, "fresh")
	n.settings[keyDataDirs] += "," + fresh
	n.configure()
	wantMatch(t, admin("reconfig"), keyDataDirs)
	wantMatch(t, admin("info"), regexp.QuoteMeta(fresh))
	for _, command := range []string{"report", "refresh-namenodes", "evict-writers", "shutdown"} {
		admin(command)
	}
	awaitClosed(t, n.ipcAddr)
}

func awaitClosed(t *testing.T, addr string) {
	t.Helper()
	clitest.Eventually(t, func() error {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", addr)
		if err != nil {
			return nil //nolint:nilerr // The failure is what is awaited.
		}
		return errors.Join(errors.New(addr+" still listens"), conn.Close())
	})
}
