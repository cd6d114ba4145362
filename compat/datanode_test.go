//go:build compat

package compat_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/datanode"
	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/hadooptest"
)

// TestDatanode runs HerdFS datanodes under Apache's namenode, in pipelines with
// Apache's datanode, and then has each kind serve from the other's volume.
func TestDatanode(t *testing.T) {
	c := startApacheNamenode(t, nil)
	content := randomBytes("datanode", 7*blockSize+12345)
	local := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(local, content, 0o644))

	first, second := c.startOwnDatanode(t, "first"), c.startOwnDatanode(t, "second")
	c.testOpenFile(t, content[:1000])

	client := connect(t, c.addr)
	apache := c.joinApacheDatanode(t, "apache")
	c.ok(t, "-put", local, "/mixed")
	c.ok(t, "-D", "dfs.checksum.type=NULL", "-put", local, "/unchecked")
	c.awaitBlockFiles(t, 2*8*3*2) // two files of eight blocks, on three nodes
	c.testReads(t, content)
	apache.Stop()
	must(t, errors.Join(first.Close(), second.Close()))

	t.Log("HerdFS alone, on Apache's volume")
	adopter := c.startOwnDatanode(t, "apache")
	c.testReads(t, content)
	must(t, adopter.Close())

	t.Log("Apache alone, on HerdFS's volume")
	c.startApacheDatanode(t, "first")
	clitest.Eventually(t, func() error {
		_, err := client.ReadFile("/mixed")
		return err
	})
	c.testReads(t, content)
}

// TestDatanodeRecovery runs the recovery suite's scenarios under Apache's namenode,
// on datanodes of both kinds.
func TestDatanodeRecovery(t *testing.T) {
	r := recoverySpec.startApache(t).startRecoveryRig(t, recoveryNodes-2, 2)
	r.testPipelines(t)
	r.testBlockRecovery(t)
	r.testBothOrders(t)
}

// testOpenFile has the shell read what a writer has flushed, which takes the IPC
// port, and then what it has appended. It ends by deleting the file.
func (c cluster) testOpenFile(t *testing.T, content []byte) {
	t.Helper()
	client := connect(t, c.addr)
	w, err := client.CreateFile("/open", 2, blockSize, 0o644)
	must(t, err)
	content, appended := content[:len(content)/2], content[len(content)/2:]
	for _, part := range [][]byte{content[:100], content[100:]} {
		_, err = w.Write(part)
		must(t, errors.Join(err, w.Flush()))
	}
	// This client's Flush does not wait for acks.
	clitest.Eventually(t, func() error {
		if got := c.ok(t, "-cat", "/open"); got != string(content) {
			return fmt.Errorf("-cat of an open file gave %d bytes, not the %d flushed", len(got), len(content))
		}
		return nil
	})
	clitest.Eventually(t, w.Close) // It fails until a replica is reported.

	// Unlike Java, this client appends under the block's old stamp.
	w, err = client.Append("/open")
	must(t, err)
	_, err = w.Write(appended)
	must(t, err)
	clitest.Eventually(t, w.Close)
	if got := c.ok(t, "-cat", "/open"); got != string(content)+string(appended) {
		t.Errorf("-cat after an append gave %d bytes that are not those written", len(got))
	}
	must(t, client.Remove("/open"))
	c.awaitBlockFiles(t, 0)
}

// testReads allows for warnings: the namenode still lists nodes that have stopped.
func (c cluster) testReads(t *testing.T, content []byte) {
	t.Helper()
	run := func(args ...string) string {
		r := c.dfs(t, "", args...)
		if r.Code != 0 {
			t.Fatalf("hdfs dfs %q: exit code %d\n%s", args, r.Code, r.Stderr)
		}
		return r.Stdout
	}
	dir := t.TempDir()
	run("-get", "/mixed", "/unchecked", dir)
	for _, name := range []string{"mixed", "unchecked"} {
		if got, err := os.ReadFile(filepath.Join(dir, name)); err != nil || !bytes.Equal(got, content) {
			t.Errorf("-get /%s gave %d bytes that differ from those put (%v)", name, len(got), err)
		}
	}
	wantLines(t, "-checksum", run("-checksum", "/mixed"), "/mixed "+fileChecksum(content))
	wantLines(t, "composite -checksum", run("-D", "dfs.checksum.combine.mode=COMPOSITE_CRC", "-checksum", "/mixed"),
		fmt.Sprintf("/mixed COMPOSITE-CRC32C %08x", crc32.Checksum(content, crc32.MakeTable(crc32.Castagnoli))))
}

// startApacheNamenode returns a cluster that has no datanode yet. Our datanodes read
// its settings too.
func startApacheNamenode(t *testing.T, extra map[string]string) cluster {
	t.Helper()
	settings := map[string]string{
		"dfs.blocksize": fmt.Sprint(blockSize), "dfs.heartbeat.interval": "1",
		// Otherwise the namenode leaves out of a pipeline any node that it last saw busy.
		"dfs.namenode.redundancy.considerLoad": "false",
	}
	maps.Copy(settings, extra)
	namenode, err := hadooptest.StartNamenode(t.Context(), hadooptest.Options{Dir: t.TempDir(), Settings: settings})
	must(t, err)
	t.Cleanup(namenode.Stop)
	c := cluster{addr: namenode.Addr, confDir: t.TempDir(), dataDir: t.TempDir()}
	must(t, config.WriteFile(filepath.Join(c.confDir, config.CoreSite), map[string]string{"fs.defaultFS": "hdfs://" + c.addr}))
	must(t, config.WriteFile(filepath.Join(c.confDir, config.HDFSSite), settings))
	return c
}

func (c cluster) startOwnDatanode(t *testing.T, volumes ...string) *datanode.Node {
	t.Helper()
	var dirs []string
	for _, volume := range volumes {
		dirs = append(dirs, filepath.Join(c.dataDir, volume))
	}
	log := logrus.New()
	log.SetOutput(t.Output())
	node, err := datanode.Start(t.Context(), datanode.Options{ConfDir: c.confDir, Log: log, Settings: map[string]string{
		"dfs.datanode.data.dir":    strings.Join(dirs, ","),
		"dfs.datanode.address":     "127.0.0.1:0",
		"dfs.datanode.ipc.address": "127.0.0.1:0",
	}})
	must(t, err)
	t.Cleanup(func() { must(t, node.Close()) })
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	must(t, node.WaitReady(ctx))
	return node
}

func (c cluster) startApacheDatanode(t *testing.T, volume string) *hadooptest.Daemon {
	t.Helper()
	node, err := hadooptest.StartDatanode(t.Context(), c.addr, hadooptest.Options{Dir: t.TempDir(), Settings: map[string]string{
		"dfs.datanode.data.dir": filepath.Join(c.dataDir, volume), "dfs.heartbeat.interval": "1",
	}})
	must(t, err)
	t.Cleanup(node.Stop)
	return node
}

// joinApacheDatanode starts a new one, and waits until the namenode counts its space.
func (c cluster) joinApacheDatanode(t *testing.T, volume string) *hadooptest.Daemon {
	t.Helper()
	client := connect(t, c.addr)
	before, err := client.StatFs()
	must(t, err)
	node := c.startApacheDatanode(t, volume)
	clitest.Eventually(t, func() error {
		if now, err := client.StatFs(); err != nil || now.Capacity <= before.Capacity {
			return errors.Join(errors.New("the new datanode has not joined"), err)
		}
		return nil
	})
	return node
}
