package datanode_test

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"herdfs/internal/admin"
	"herdfs/internal/config"
	"herdfs/internal/disk"
	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

const keyDataDir = "dfs.datanode.data.dir"

// write moves some of the node's settings into its file, which holds no others.
func (n *node) write(values settings) {
	if n.opts.ConfDir == "" {
		n.opts.ConfDir = n.t.TempDir()
	}
	xml := "<configuration>"
	for key, value := range values {
		if n.opts.Settings[key] != "" { // A running node reads the map, which must not be written then.
			delete(n.opts.Settings, key)
		}
		xml += fmt.Sprintf("<property><name>%s</name><value>%s</value></property>", key, value)
	}
	must(n.t, os.WriteFile(filepath.Join(n.opts.ConfDir, "hdfs-site.xml"), []byte(xml+"</configuration>"), 0o600))
}

func (n *node) admin() *admin.DatanodeClient {
	conf, err := config.Load("", nil)
	must(n.t, err)
	c, err := admin.DialDatanode(n.t.Context(), conf, n.ipcAddr())
	must(n.t, err)
	n.t.Cleanup(c.Close)
	return c
}

func (n *node) listVolumes(dirs ...string) { n.write(settings{keyDataDir: strings.Join(dirs, ",")}) }

func (n *node) setVolumes(dirs ...string) error {
	n.listVolumes(dirs...)
	_, err := n.admin().Reconfigure(n.t.Context())
	return err
}

// swap changes the volumes, and waits for the report that must follow.
func (n *node) swap(dirs ...string) {
	n.t.Helper()
	before := len(n.nn.state().full)
	must(n.t, n.setVolumes(dirs...))
	n.nn.await("a report of the new volumes", func(s *namenodeState) bool {
		return len(s.full) > before && len(s.full[len(s.full)-1].Reports) == len(dirs)
	})
}

// wantVolumes checks the directories in service, each with its number of replicas.
func (n *node) wantVolumes(want map[string]int64) {
	n.t.Helper()
	info, err := n.admin().Info(n.t.Context())
	must(n.t, err)
	got := map[string]int64{}
	for _, v := range info.Volumes {
		got[v.Dir] = v.Replicas
	}
	if !maps.Equal(got, want) {
		n.t.Fatalf("the volumes are %v, want %v", got, want)
	}
}

func TestVolumesAreSwappedWhileServing(t *testing.T) {
	nn := startNamenode(t)
	n, dirs := newNodeOn(t, nn, 2, nil)
	n.listVolumes(dirs...)
	must(t, n.start())
	leaving, staying := nn.storages()[0], nn.storages()[1]
	n.put(onStorage(writeOp(1, crc32c), leaving), []byte("away"))
	n.put(onStorage(writeOp(2, crc32c), staying), []byte("kept"))
	n.put(onStorage(writeOp(3, crc32c), leaving), []byte("twice"))
	cut, going := n.open(onStorage(writeOp(4, crc32c), leaving)), n.open(onStorage(writeOp(5, crc32c), staying))
	files := tree(t, n.path(""))

	fresh := filepath.Join(t.TempDir(), "fresh")
	n.swap(dirs[1], fresh)
	wantList(t, slices.Sorted(maps.Keys(nn.reported())), 2, 5)
	wantList(t, cut.send(transfer.Header{Last: true}, []byte("data")), failure)
	going.sendOK(transfer.Header{Last: true}, []byte("data"))
	if n.has(1) || nn.state().heartbeat.GetFailedVolumes() != 0 || !maps.Equal(files, tree(t, n.path(""))) {
		t.Errorf("a removed volume is served, counts as failed, or has changed: %v", nn.state().heartbeat)
	}
	n.put(onStorage(writeOp(3, crc32c), nn.storages()[1]), []byte("twice"))
	n.wantVolumes(map[string]int64{dirs[1]: 2, fresh: 1})

	// The disk comes back at another place, as the storage that it was.
	moved := filepath.Join(t.TempDir(), "moved")
	must(t, os.Rename(dirs[0], moved))
	n.swap(dirs[1], fresh, moved)
	wantList(t, nn.storages()[2:], leaving)
	wantList(t, slices.Sorted(maps.Keys(nn.reported())), 1, 2, 3, 4, 5)
	n.wantVolumes(map[string]int64{dirs[1]: 2, fresh: 1, moved: 2})
	n.wantBlock(1, []byte("away"))

	must(t, n.Close())
	must(t, n.start())
	n.wantBlock(3, []byte("twice"))
}

func TestADiskThatComesBackServesItsNewerReplica(t *testing.T) {
	nn := startNamenode(t)
	n, dirs := newNodeOn(t, nn, 2, nil)
	n.listVolumes(dirs[0])
	must(t, n.start())
	n.put(writeOp(1, crc32c), []byte("old"))
	n.swap(dirs[1])
	newer := writeOp(1, crc32c)
	newer.Header.BaseHeader.Block.GenerationStamp = new(uint64(stamp + 1))
	n.put(newer, []byte("newer"))

	n.swap(dirs[0])
	n.swap(dirs...)
	n.wantVolumes(map[string]int64{dirs[0]: 0, dirs[1]: 1})
	n.wantBlock(1, []byte("newer"))
	wantList(t, []int64{nn.reported()[1].Stamp}, stamp+1)
}

func TestAFailedDiskIsReplacedUnderItsOwnName(t *testing.T) {
	nn := startNamenode(t, takingHashes(tenBuckets))
	n, dirs := newNodeOn(t, nn, 2, alwaysHashing)
	n.opts.Settings[keyTolerated] = "1"
	n.listVolumes(dirs...)
	must(t, n.start())
	for block := range uint64(2) { // The second round shows that the new volume is watched, and the old failure forgotten.
		bad := nn.storages()[block]
		n.put(onStorage(writeOp(block+1, crc32c), bad), []byte("lost"))
		n.disk.FailUnder(dirs[0], syscall.EIO)
		n.dial().request(transfer.OpReadBlock, readOp(block+1, 0, 4))
		nn.awaitFailures(dirs[0])
		eventually(t, "a disk that can be unmounted", func() bool {
			_, locked := disk.LockHolder(filepath.Join(dirs[0], "in_use.lock"))
			return !locked
		})
		wantError(t, n.setVolumes(dirs...), syscall.EIO.Error())

		n.disk.FailUnder(dirs[0], nil)
		must(t, os.RemoveAll(dirs[0]))
		must(t, n.setVolumes(dirs...))
		nn.await("two sound volumes", func(s *namenodeState) bool {
			return len(s.heartbeat.Reports) == 2 && s.heartbeat.GetFailedVolumes() == 0
		})
		if slices.Contains(nn.storages(), bad) {
			t.Fatal("the new disk has the old one's id")
		}
	}
	n.put(onStorage(writeOp(3, crc32c), nn.storages()[1]), []byte("new"))
	n.wantVolumes(map[string]int64{dirs[0]: 1, dirs[1]: 0})
	nn.awaitHashes()
	wantList(t, nn.state().wanted)
}

func TestABadListOfVolumesChangesNothing(t *testing.T) {
	nn := startNamenode(t)
	n, stranger, busy := newNode(t, nn, nil), startNode(t, startNamenode(t), nil), startNode(t, startNamenode(t), nil)
	must(t, stranger.Close())
	n.listVolumes(n.dir)
	must(t, n.start())
	n.put(writeOp(1, crc32c), []byte("data"))
	twin, file, fresh := t.TempDir(), filepath.Join(t.TempDir(), "file"), t.TempDir()
	must(t, os.CopyFS(twin, os.DirFS(n.dir)))
	must(t, os.WriteFile(file, nil, 0o600))

	for cause, dirs := range map[string][]string{
		"names no directory":      nil,
		"belongs to the datanode": {fresh, stranger.dir},
		busy.dir:                  {fresh, busy.dir},
		"same storage id":         {n.dir, fresh, twin},
		"not a directory":         {fresh, file},
		"is in use as DISK":       {"[SSD]" + n.dir},
		"listed twice":            {fresh, fresh},
	} {
		wantError(t, n.setVolumes(dirs...), cause)
		n.wantVolumes(map[string]int64{n.dir: 1})
	}
	n.swap(n.dir, fresh)
	n.wantBlock(1, []byte("data"))
}

func TestHashesStayTrueWhileVolumesComeAndGo(t *testing.T) {
	nn := startNamenode(t, takingHashes(tenBuckets))
	n, dirs := newNodeOn(t, nn, 2, alwaysHashing)
	n.listVolumes(dirs...)
	must(t, n.start())
	coming, staying := nn.storages()[0], nn.storages()[1]
	n.put(onStorage(writeOp(1, crc32c), coming), []byte("back"))

	const written = 40
	var writer sync.WaitGroup
	writer.Go(func() {
		for id := range uint64(written) {
			n.put(onStorage(writeOp(2+id, crc32c), staying), []byte("data"))
		}
	})
	for range 2 {
		must(t, n.setVolumes(dirs[1]))
		must(t, n.setVolumes(dirs...))
	}
	writer.Wait()
	nn.awaitHashes()
	nn.update(func(s *namenodeState) { s.wanted = nil })
	nn.awaitHashes()
	wantList(t, nn.state().wanted)
	n.wantVolumes(map[string]int64{dirs[0]: 1, dirs[1]: written})
}

func TestEvictedWritersLoseOnlyTheirConnection(t *testing.T) {
	nn := startNamenode(t)
	first, second := startNode(t, nn, nil), startNode(t, nn, nil)
	w := first.open(writeOp(1, crc32c, second))
	w.sendOK(transfer.Header{}, []byte("data"))
	_, err := second.admin().EvictWriters(t.Context())
	must(t, err)
	wantList(t, w.send(transfer.Header{Offset: 4, Seqno: 1}, []byte("more")), hdfspb.Status_SUCCESS, failure)
	second.wantVisible(4)
	second.put(writeOp(2, crc32c), []byte("later"))
}

func TestAReportIsSentOnRequest(t *testing.T) {
	nn := startNamenode(t)
	n := startNode(t, nn, settings{"dfs.heartbeat.interval": "1h"})
	_, err := n.admin().Report(t.Context(), false, "127.0.0.1:1")
	wantError(t, err, `reports to no namenode at "127.0.0.1:1"`)
	for i, namenode := range []string{"", nn.addr, strings.Replace(nn.addr, "127.0.0.1", "localhost", 1)} {
		_, err := n.admin().Report(t.Context(), false, namenode)
		must(t, err)
		nn.await("another report", func(s *namenodeState) bool { return len(s.full) == 2+i })
	}
	n.open(writeOp(1, crc32c))
	_, err = n.admin().Report(t.Context(), true, "")
	must(t, err)
	nn.awaitChange("RECEIVING 1 stamp 1000 length 0")
	wantList(t, []int{len(nn.state().full)}, 4)
}

func TestAnOperatorStopsANode(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	_, err := n.admin().Shutdown(t.Context())
	must(t, err)
	<-n.Done()
	must(t, n.Err())
	must(t, n.start())
}

func TestNamenodesComeAndGoWithoutARestart(t *testing.T) {
	first, second := startNamenode(t), startNamenode(t, func(s *namenodeState) { s.txid += 10 })
	n := newNode(t, first, settings{"dfs.nameservices": "ns", "dfs.namenode.rpc-address.ns.a": first.addr, "dfs.namenode.rpc-address.ns.b": second.addr})
	refresh := func(ids string) error {
		n.write(settings{"dfs.ha.namenodes.ns": ids})
		_, err := n.admin().RefreshNamenodes(t.Context())
		return err
	}
	n.write(settings{"dfs.ha.namenodes.ns": "a"})
	must(t, n.start())
	n.put(writeOp(1, crc32c), []byte("data"))

	wantError(t, refresh("b"), "restart the datanode")
	must(t, refresh("a,b"))
	second.await("a report", func(s *namenodeState) bool { return len(s.full) == 1 })
	wantList(t, slices.Sorted(maps.Keys(second.reported())), 1)

	must(t, refresh("b"))
	n.awaitLog("no longer reporting")
	n.put(writeOp(2, crc32c), []byte("data"))
	second.awaitChange("RECEIVED 2 stamp 1000 length 4")
	second.send(invalidate(1, stamp, 4))
	second.awaitChange("DELETED 1 stamp 1000 length 4")
	if slices.Contains(slices.Concat(first.state().batches...), "RECEIVED 2 stamp 1000 length 4") {
		t.Error("a namenode that is no longer listed hears of changes")
	}
}
