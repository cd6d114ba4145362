package datanode_test

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"herdfs/internal/blockio"
	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

// A tiered node has a DISK volume and an SSD one, each seen as a node with just that.
type tiered struct {
	*node
	ssd *node
}

func startTiered(t *testing.T, nn *fakeNamenode, extra settings) tiered {
	n, dir := newNode(t, nn, extra), t.TempDir()
	n.opts.Settings["dfs.datanode.data.dir"] += ",[SSD]" + dir
	must(t, n.start())
	return tiered{n, &node{t: t, dir: dir}}
}

func (n tiered) relocate(b blockio.Block, to hdfspb.StorageType) error {
	return replace(n.t.Context(), b, blockio.Replica{Node: n.info(), StorageType: to}, n.info())
}

// wantFiles checks how many files of a block each volume has.
func (n tiered) wantFiles(id uint64, disk, ssd int) {
	n.t.Helper()
	wantList(n.t, []int{len(n.filesOf(id)), len(n.ssd.filesOf(id))}, disk, ssd)
}

func (n tiered) used() (bytes []uint64) {
	n.nn.settle()
	for _, r := range n.nn.state().heartbeat.Reports {
		bytes = append(bytes, r.GetDfsUsed())
	}
	return bytes
}

func TestMoveBetweenVolumes(t *testing.T) {
	nn := startNamenode(t, takingHashes(tenBuckets))
	n, data := startTiered(t, nn, alwaysHashing), randomBytes(600_001)
	b := blockOf(1, int64(len(data)))
	n.put(writeOp(1, crc32c), data)
	size := n.used()[0]
	wantIs(t, n.relocate(b, hdfspb.StorageType_DISK), transfer.ErrExists)
	wantError(t, n.relocate(b, hdfspb.StorageType_ARCHIVE), "no ARCHIVE volume")
	wantError(t, n.relocate(blockOf(1, 1), hdfspb.StorageType_SSD), "600001 bytes, not 1")

	// A reader is held up until the replica has moved.
	var holding atomic.Bool
	reading, moved := make(chan struct{}), make(chan struct{})
	n.disk.SetPathFault(func(verb, path string) error {
		if verb == "read" && path == n.dataFile(1) && !holding.Swap(true) {
			close(reading)
			<-moved
		}
		return nil
	})
	reader := n.dial()
	must(t, transfer.WriteRequest(reader.conn, transfer.OpReadBlock, readOp(1, 0, len(data))))
	<-reading
	n.disk.Take()
	err := n.relocate(b, hdfspb.StorageType_SSD)
	close(moved)
	must(t, err)
	if _, got := reader.chunks(reader.response()); !bytes.Equal(got, data) {
		t.Error("the reader got other bytes")
	}
	steps := slices.DeleteFunc(n.disk.Take(), func(op string) bool { return strings.HasPrefix(op, "write") })
	wantList(t, steps[slices.Index(steps, "rename blk_1_1000.meta"):],
		"rename blk_1_1000.meta", "rename blk_1", "syncdir subdir0", "syncdir rbw", "remove blk_1", "remove blk_1_1000.meta", "syncdir subdir0", "syncdir rbw")
	wantList(t, steps[:4], "create blk_1_1000.meta", "create blk_1", "sync blk_1", "sync blk_1_1000.meta")
	n.wantFiles(1, 0, 2)
	wantList(t, n.used(), 0, size)
	nn.awaitHashes()

	must(t, n.relocate(b, hdfspb.StorageType_DISK))
	n.wantFinalized(1, stamp, crc32c, data)
	wantList(t, n.used(), size, 0)
	nn.awaitHashes()
	nn.update(func(s *namenodeState) { wantList(t, []int{len(s.told), len(s.wanted)}, 1, 0) })
}

// Apache's namenode applies a deletion to the whole node.
func TestMoveBetweenVolumesIsReportedAsAnArrival(t *testing.T) {
	n := startTiered(t, startNamenode(t), nil)
	n.put(writeOp(1, crc32c), nil)
	n.nn.awaitChange("RECEIVED 1 stamp 1000 length 0")
	n.nn.update(func(s *namenodeState) { s.batches = nil })
	must(t, n.relocate(blockOf(1, 0), hdfspb.StorageType_SSD))
	n.nn.settle()
	wantList(t, slices.Concat(n.nn.state().batches...), "RECEIVED 1 stamp 1000 length 0")
}

func TestMoveBetweenVolumesGivesWay(t *testing.T) {
	n, data := startTiered(t, startNamenode(t), nil), randomBytes(2000)
	for id, tc := range []struct {
		meanwhile func(id uint64)
		files     int
	}{
		{func(id uint64) { n.open(resumeOp(id, appending, stamp+1, 1000, 1000)).finish(data, 1000) }, 2},
		{func(id uint64) { sure(n.initRecovery(id, stamp+1)) }, 2},
		{func(id uint64) {
			n.nn.send(invalidate(id, stamp, 0))
			n.nn.awaitChange(fmt.Sprintf("DELETED %d stamp 1000 length 1000", id))
		}, 0},
	} {
		n.put(writeOp(uint64(id), crc32c), data[:1000])
		copied, resume, moved := make(chan struct{}), make(chan struct{}), make(chan error, 1)
		n.disk.SetPathFault(func(verb, path string) error {
			if verb == "sync" && strings.HasPrefix(path, n.ssd.dir) && strings.HasSuffix(path, ".meta") {
				close(copied)
				<-resume
			}
			return nil
		})
		go func() { moved <- n.relocate(blockOf(int64(id), 1000), hdfspb.StorageType_SSD) }()
		<-copied
		tc.meanwhile(uint64(id))
		close(resume)
		wantError(t, <-moved, "while it was being copied")
		n.wantFiles(uint64(id), tc.files, 0)
	}
	n.wantFinalized(0, stamp+1, crc32c, data)

	flip(t, n.dataFile(0))
	wantError(t, n.relocate(blockio.Block{Pool: testPool, Stamp: stamp + 1, Length: 2000}, hdfspb.StorageType_SSD), "damaged")
	n.nn.awaitAccusation(n.node, 0)
	n.wantFiles(0, 2, 0)
}

func TestCrashWhileMovingBetweenVolumes(t *testing.T) {
	n, data := startTiered(t, startNamenode(t), nil), randomBytes(1000)
	for step, crashed := uint64(0), true; crashed; step++ {
		n.put(writeOp(step, crc32c), data)
		var ops atomic.Uint64
		n.disk.SetFault(func(op string) error {
			if !probing(op) && ops.Add(1) > step {
				return syscall.EIO
			}
			return nil
		})
		err := n.relocate(blockOf(int64(step), 1000), hdfspb.StorageType_SSD)
		if crashed = ops.Load() > step; crashed == (err == nil) {
			t.Fatalf("step %d: the move ended with %v", step, err)
		}
		must(t, n.Close())
		n.disk.SetFault(nil)
		must(t, n.start())
		n.wantBlock(step, data)
		_, onDisk := os.Stat(n.dataFile(step))
		if _, onSSD := os.Stat(n.ssd.dataFile(step)); (onDisk == nil) == (onSSD == nil) {
			t.Fatalf("a crash at step %d left not just one replica: %v, %v", step, onDisk, onSSD)
		}
		used := n.used()
		wantList(t, []uint64{used[0] + used[1]}, (step+1)*1015)
	}
}

func TestSoundTwinIsKept(t *testing.T) {
	n, data := startTiered(t, startNamenode(t), nil), randomBytes(1000)
	for id := range uint64(3) {
		n.put(writeOp(id, crc32c), data)
	}
	must(t, n.Close())
	must(t, os.CopyFS(n.ssd.path("finalized"), os.DirFS(n.path("finalized"))))
	for _, file := range []string{n.dataFile(0), n.ssd.dataFile(1), n.dataFile(2), n.ssd.dataFile(2)} {
		flip(t, file)
	}
	must(t, n.start())
	n.wantFiles(0, 0, 2)
	n.wantFiles(1, 2, 0)
	n.wantFiles(2, 2, 2)
	n.wantBlock(0, data)
	n.wantBlock(1, data)
	n.nn.awaitAccusation(n.node, 2)
	wantList(t, []int{len(n.nn.state().bad)}, 1)
}
