package datanode_test

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"herdfs/internal/disk"
	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

const keyTolerated = "dfs.datanode.failed.volumes.tolerated"

// newNodeOn returns a node with several volumes, of which its dir is the first.
func newNodeOn(t *testing.T, nn *fakeNamenode, volumes int, extra settings) (n *node, dirs []string) {
	n = newNode(t, nn, extra)
	dirs = []string{n.dir}
	for len(dirs) < volumes {
		dirs = append(dirs, t.TempDir())
	}
	n.opts.Settings["dfs.datanode.data.dir"] = strings.Join(dirs, ",")
	return n, dirs
}

// storages returns the ids of the volumes in the last heartbeat.
func (f *fakeNamenode) storages() (ids []string) {
	for _, report := range f.state().heartbeat.Reports {
		ids = append(ids, report.GetStorageUuid())
	}
	return ids
}

func (f *fakeNamenode) awaitFailures(dirs ...string) {
	f.t.Helper()
	f.await(fmt.Sprint("the failure of ", dirs), func(s *namenodeState) bool { return int(s.heartbeat.GetFailedVolumes()) == len(dirs) })
	wantList(f.t, f.state().heartbeat.VolumeFailureSummary.FailedStorageLocations, dirs...)
}

func onStorage(op *hdfspb.OpWriteBlock, storage string) *hdfspb.OpWriteBlock {
	op.StorageId = &storage
	return op
}

func TestFailedVolumeIsTakenOut(t *testing.T) {
	for name, spoil := range map[string]func(*node){
		"dead":      func(n *node) { n.disk.FailUnder(n.dir, syscall.EIO) },
		"read-only": func(n *node) { n.disk.FailUnder(n.dir, syscall.EROFS, "create", "write", "rename", "remove", "mkdir") },
		"unmounted": func(n *node) { must(n.t, os.Rename(filepath.Join(n.dir, "current"), filepath.Join(n.dir, "away"))) },
	} {
		t.Run(name, func(t *testing.T) {
			nn := startNamenode(t)
			n, dirs := newNodeOn(t, nn, 2, settings{keyTolerated: "1"})
			n.disk.SetUsage(disk.Usage{Total: 1 << 20, Free: 1 << 20, Available: 1 << 20})
			must(t, n.start())
			bad, good := nn.storages()[0], nn.storages()[1]
			n.put(onStorage(writeOp(1, crc32c), bad), []byte("lost"))
			n.put(onStorage(writeOp(2, crc32c), good), []byte("kept"))
			w := n.open(onStorage(writeOp(3, crc32c), bad))

			spoil(n)
			n.dial().request(transfer.OpReadBlock, readOp(1, 0, 4))
			n.put(onStorage(writeOp(4, crc32c), bad), []byte("moved"))
			nn.awaitFailures(dirs[0])
			nn.awaitNotice("DISK_ERROR", dirs[0])
			wantList(t, nn.storages(), good)
			wantList(t, []uint64{nn.state().heartbeat.VolumeFailureSummary.GetEstimatedCapacityLostTotal()}, 1<<20)
			wantList(t, []bool{n.has(1), n.has(3)}, false, false)
			wantList(t, w.send(transfer.Header{Last: true}, []byte("data")), failure)
			n.wantBlock(2, []byte("kept"))

			n.dial().stream(replicationOp(1, 5), []byte("again"))
			nn.awaitChange("RECEIVED 1 stamp 1000 length 5")
			nn.send(registerCommand)
			nn.await("another report", func(s *namenodeState) bool { return len(s.full) == 2 })
			wantList(t, slices.Sorted(maps.Keys(nn.reported())), 1, 2, 4)
			if s := nn.state(); len(s.full[1].Reports) != 1 || len(s.bad) > 0 || s.heard("DELETED 1 stamp 1000 length 4") {
				t.Errorf("%d volumes reported, accusations %v, changes %v", len(s.full[1].Reports), s.bad, s.batches)
			}
		})
	}
}

func TestHashesOutliveAVolume(t *testing.T) {
	nn := startNamenode(t, takingHashes(tenBuckets))
	n, dirs := newNodeOn(t, nn, 2, alwaysHashing)
	n.opts.Settings[keyTolerated] = "-1"
	must(t, n.start())
	n.put(onStorage(writeOp(1, crc32c), nn.storages()[0]), []byte("lost"))
	n.disk.FailUnder(dirs[0], syscall.EIO)
	wantStatus(t, n.dial().request(transfer.OpReadBlock, readOp(1, 0, 4)), failure, syscall.EIO.Error())
	nn.awaitFailures(dirs[0])
	n.put(writeOp(1, crc32c), []byte("again"))
	nn.awaitHashes()
	wantList(t, nn.state().wanted)
}

func TestOneBadFileDoesNotFailAVolume(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	n.put(writeOp(1, crc32c), []byte("data"))
	n.disk.FailUnder(n.dataFile(1), syscall.EIO)
	must(t, os.Remove(n.path("rbw")))
	wantStatus(t, n.dial().request(transfer.OpReadBlock, readOp(1, 0, 4)), failure, syscall.EIO.Error())
	eventually(t, "a probe", func() bool { return slices.Contains(n.disk.Take(), "sync herdfs.probe") })
	n.put(writeOp(2, crc32c), []byte("data")) // the probe has made rbw again
	n.nn.settle()
	wantList(t, []uint32{n.nn.state().heartbeat.GetFailedVolumes()}, 0)
}

func TestStopsBeyondTheTolerance(t *testing.T) {
	nn := startNamenode(t)
	n, dirs := newNodeOn(t, nn, 3, settings{keyTolerated: "1"})
	n.disk.FailUnder(dirs[2], syscall.EACCES)
	must(t, n.start())
	nn.awaitFailures(dirs[2])
	n.put(onStorage(writeOp(1, crc32c), nn.storages()[0]), []byte("data"))

	n.disk.FailUnder(dirs[0], syscall.EIO)
	must(t, transfer.WriteRequest(n.dial().conn, transfer.OpReadBlock, readOp(1, 0, 4)))
	<-n.Done()
	for _, text := range []string{"2 of 3 volumes failed", keyTolerated + " allows 1", dirs[0], dirs[2]} {
		wantError(t, n.Err(), text)
		nn.awaitNotice("FATAL_DISK_ERROR", text)
	}
}

func TestVolumeFailsAtStart(t *testing.T) {
	// Each path is first used at a later stage of the start.
	for _, path := range []string{"", "current/" + testPool + "/current/VERSION", "current/" + testPool + "/tmp", "current/" + testPool + "/current/finalized/subdir0/subdir0/blk_3"} {
		nn := startNamenode(t)
		n, dirs := newNodeOn(t, nn, 2, nil)
		must(t, n.start())
		for id := range uint64(4) {
			n.put(onStorage(writeOp(id, crc32c), nn.storages()[1-id%2]), []byte("data"))
		}
		must(t, n.Close())
		n.disk.FailUnder(filepath.Join(dirs[0], path), syscall.EIO)
		wantError(t, n.start(), "1 of 2 volumes failed")
		must(t, n.Close())

		n.opts.Settings[keyTolerated] = "1"
		must(t, n.start())
		nn.awaitFailures(dirs[0])
		wantList(t, slices.Sorted(maps.Keys(nn.reported())), 0, 2)
		wantList(t, []bool{n.has(1)}, false)
	}
}

func TestFullVolume(t *testing.T) {
	nn := startNamenode(t)
	n, dirs := newNodeOn(t, nn, 2, nil)
	must(t, n.start())
	full, data := nn.storages()[0], randomBytes(2000)
	n.put(onStorage(writeOp(1, crc32c), full), data)
	w := n.open(onStorage(writeOp(2, crc32c), full))
	w.sendOK(transfer.Header{}, data[:1000])
	before := tree(t, dirs[0])

	// The files of a copy can still be made, but not filled.
	n.disk.FailUnder(n.path("../tmp/blk_3"), syscall.ENOSPC, "sync")
	source := n.dial()
	source.stream(onStorage(replicationOp(3, len(data)), full), data)
	wantStatus(t, source.response(), failure, syscall.ENOSPC.Error())
	n.disk.SetPathFault(nil)
	n.put(onStorage(writeOp(3, crc32c), full), data) // it is now avoided

	n.disk.FailUnder(dirs[0], syscall.ENOSPC, "write", "mkdir")
	wantList(t, w.send(transfer.Header{Offset: 1000}, data[1000:1024]), failure)
	must(t, w.conn.Close())
	must(t, n.Close())
	must(t, n.start()) // and forgets that it was
	n.put(onStorage(writeOp(4, crc32c), full), data)
	if after := tree(t, dirs[0]); !maps.Equal(before, after) {
		t.Errorf("had %q\nhas %q", slices.Sorted(maps.Keys(before)), slices.Sorted(maps.Keys(after)))
	}
	for _, id := range []uint64{1, 3, 4} {
		n.wantBlock(id, data)
	}
	wantList(t, []uint64{n.lead(recoveryOrder(2, stamp+1, n)).GetNewLength()}, 1000)
	wantList(t, []int{len(nn.storages()), int(nn.state().heartbeat.GetFailedVolumes())}, 2, 0)
}

func TestVolumeTooFullToStart(t *testing.T) {
	for _, verb := range []string{"lock", "mkdir", "write"} {
		nn := startNamenode(t)
		n, dirs := newNodeOn(t, nn, 2, nil)
		n.disk.FailUnder(dirs[0], syscall.ENOSPC, verb)
		must(t, n.start())
		n.put(writeOp(1, crc32c), []byte("data"))
		wantList(t, []int{len(nn.storages()), int(nn.state().heartbeat.GetFailedVolumes())}, 1, 0)
		must(t, n.Close())

		n.disk.SetPathFault(nil)
		must(t, n.start())
		wantList(t, []int{len(nn.storages())}, 2)
	}
}
