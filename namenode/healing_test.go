package namenode

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"herdfs/datanode"
	"herdfs/internal/config"
	"herdfs/internal/fsshell"
	"herdfs/internal/script"
	"herdfs/ndbschema"
)

const (
	healingBlock       = 64 << 10
	healingBlocks      = 4
	healingReplication = 3
)

// A clinic is two namenodes and some real datanodes, which hold the file /f.
type clinic struct {
	*cluster
	namenodes []*Node
	// datanodes are those that run, by directory.
	datanodes map[string]*datanode.Node
	content   []byte
}

func TestBlocksHealUnaided(t *testing.T) {
	eachCluster(t, func(t *testing.T, c *cluster) {
		excluded := newHostFile(t)
		maps.Copy(c.opts.Settings, map[string]string{
			"dfs.namenode.redundancy.interval.seconds": "50ms", "dfs.namenode.decommission.interval": "50ms",
			"dfs.namenode.fs-limits.min-block-size": "0", "dfs.namenode.stale.datanode.interval": "8m",
			"herdfs.namenode.heartbeat.interval": "50ms", "dfs.heartbeat.interval": "50ms", "dfs.hosts.exclude": string(excluded),
		})
		k := &clinic{cluster: c, namenodes: []*Node{c.start(nil), c.start(nil)}, datanodes: map[string]*datanode.Node{}}
		for range healingReplication + 1 {
			k.startDatanode(t.TempDir())
		}
		k.write()
		k.awaitHealth("writing")
		stopReading := k.keepReading()
		defer stopReading()

		must(t, os.Remove(k.someReplica()))
		k.awaitHealth("a block file was deleted")

		flipBit(t, k.someReplica())
		k.awaitHealth("a bit was flipped")

		victim := k.someHolder()
		k.stopDatanode(victim)
		k.awaitHealth("a datanode was killed")

		// No other datanode is left to take a copy.
		flipBit(t, k.someReplica())
		k.awaitHealth("a bit was flipped, with as many datanodes as replicas")

		k.startDatanode(victim)
		k.awaitHealth("the datanode came back")

		leaver := k.someHolder()
		excluded.write(t, k.datanodes[leaver].TransferAddr())
		admin := script.NewSession(t, k.namenodes[1].Addr())
		admin.Run("ask refreshNodes")
		k.await("decommissioning", func() bool { return admin.Do("datanodes DECOMMISSIONING") == "[]" })
		k.stopDatanode(leaver)
		if !k.healthy() {
			t.Error("a datanode was decommissioned before its blocks were safe")
		}

		stopReading()
		for dir := range k.datanodes {
			k.stopDatanode(dir)
		}
		for _, node := range k.namenodes {
			must(t, node.Close())
		}
	})
}

func (k *clinic) startDatanode(dir string) {
	settings := config.Nameservice{ID: config.DefaultNameservice, Addrs: []string{k.namenodes[0].Addr(), k.namenodes[1].Addr()}}.DatanodeSettings()
	maps.Copy(settings, map[string]string{
		"dfs.datanode.data.dir": dir, "dfs.datanode.address": "127.0.0.1:0", "dfs.datanode.ipc.address": "127.0.0.1:0",
		"dfs.heartbeat.interval": "50ms", "dfs.datanode.directoryscan.interval": "200ms", "dfs.datanode.scan.period.hours": "200ms",
	})
	node, err := datanode.Start(k.t.Context(), datanode.Options{Settings: settings, Log: quietLog()})
	must(k.t, err)
	k.t.Cleanup(func() { must(k.t, node.Close()) })
	must(k.t, node.WaitKnown(k.t.Context()))
	k.datanodes[dir] = node
}

func (k *clinic) stopDatanode(dir string) {
	must(k.t, k.datanodes[dir].Close())
	delete(k.datanodes, dir)
}

func (k *clinic) write() {
	k.content = make([]byte, healingBlocks*healingBlock)
	_, _ = rand.Read(k.content)
	var complaint strings.Builder
	fsshell.Run(k.t.Context(), fsshell.Env{Stdin: bytes.NewReader(k.content), Stdout: io.Discard, Stderr: &complaint}, []string{
		"-D", fmt.Sprint("dfs.blocksize=", healingBlock), "-D", fmt.Sprint("dfs.replication=", healingReplication),
		"put", "-", "hdfs://" + k.namenodes[0].Addr() + "/f",
	})
	if complaint.Len() > 0 {
		k.t.Fatal(complaint.String())
	}
}

// keepReading fails the test if a read gives wrong bytes, or none ever succeeds.
func (k *clinic) keepReading() (stop func()) {
	var stopped atomic.Bool
	var reading sync.WaitGroup
	whole := 0
	reading.Go(func() {
		for ; !stopped.Load(); time.Sleep(20 * time.Millisecond) {
			var got bytes.Buffer
			code := fsshell.Run(k.t.Context(), fsshell.Env{Stdout: &got, Stderr: io.Discard}, []string{"cat", "hdfs://" + k.namenodes[1].Addr() + "/f"})
			if code == 0 && bytes.Equal(got.Bytes(), k.content) {
				whole++
			} else if code == 0 || !bytes.HasPrefix(k.content, got.Bytes()) {
				k.t.Errorf("a reader was given %d bytes, some of them wrong, and the exit code %d", got.Len(), code)
			}
		}
	})
	return sync.OnceFunc(func() {
		stopped.Store(true)
		if reading.Wait(); whole == 0 {
			k.t.Error("the file could never be read")
		}
	})
}

func (k *clinic) replicasIn(dir string) []string {
	paths, err := filepath.Glob(filepath.Join(dir, "current/BP-*/current/finalized/*/*/blk_*[0-9]"))
	must(k.t, err)
	return paths
}

func (k *clinic) someHolder() string {
	dirs := slices.Collect(maps.Keys(k.datanodes))
	return dirs[slices.IndexFunc(dirs, func(dir string) bool { return len(k.replicasIn(dir)) > 0 })]
}

func (k *clinic) someReplica() string { return k.replicasIn(k.someHolder())[0] }

func flipBit(t *testing.T, path string) {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	must(t, err)
	const offset = healingBlock / 3
	var b [1]byte
	_, err = file.ReadAt(b[:], offset)
	must(t, err)
	b[0] ^= 0x10
	_, err = file.WriteAt(b[:], offset)
	must(t, errors.Join(err, file.Close()))
}

// healthy reports whether the running datanodes' disks hold each block as often as is asked,
// and nothing else.
func (k *clinic) healthy() bool {
	copies, files := map[string]int{}, 0
	for dir := range k.datanodes {
		for _, path := range k.replicasIn(dir) {
			data, _ := os.ReadFile(path) // One that has just gone is looked for again.
			copies[string(data)]++
			files++
		}
	}
	for block := range slices.Chunk(k.content, healingBlock) {
		if copies[string(block)] != healingReplication {
			return false
		}
	}
	return files == healingBlocks*healingReplication
}

// await has the namenodes' clocks run fast meanwhile, so that a silent datanode soon dies.
func (k *clinic) await(what string, holds func() bool) {
	k.t.Helper()
	eventually(k.t, what, func() bool {
		k.advance(5 * time.Second)
		return holds()
	})
}

func (k *clinic) awaitHealth(after string) {
	k.t.Helper()
	k.await("health after "+after, func() bool {
		return k.healthy() && len(rows(k.cluster, ndbschema.Repairs))+len(rows(k.cluster, ndbschema.BlockChecks))+len(rows(k.cluster, ndbschema.Deletions)) == 0
	})
}
