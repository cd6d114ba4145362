package datanode_test

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

func replicate(id, stamp uint64, length int, targets ...*node) *hdfspb.DatanodeCommand {
	cmd := invalidate(id, stamp, uint64(length))
	cmd.BlkCmd.Action, cmd.BlkCmd.Targets = hdfspb.BlockCommand_TRANSFER.Enum(), []*hdfspb.DatanodeInfos{{Datanodes: infos(targets)}}
	return cmd
}

// replicationOp is the request with which a datanode sends a replica.
func replicationOp(id uint64, length int, targets ...*node) *hdfspb.OpWriteBlock {
	op := writeOp(id, crc32c, targets...)
	op.Header.ClientName, op.Header.BaseHeader.Block.NumBytes = new(""), new(uint64(length))
	return op
}

// dataFile and metaFile return the paths of a finalized replica with a small id.
func (n *node) dataFile(id uint64) string {
	return n.path(fmt.Sprint("finalized/subdir0/subdir0/blk_", id))
}

func (n *node) metaFile(id uint64) string { return fmt.Sprintf("%s_%d.meta", n.dataFile(id), stamp) }

// flip damages a file's last byte, and at no moment its size.
func flip(t *testing.T, name string) {
	t.Helper()
	data, err := os.ReadFile(name)
	must(t, err)
	f, err := os.OpenFile(name, os.O_WRONLY, 0)
	must(t, err)
	_, err = f.WriteAt([]byte{^data[len(data)-1]}, int64(len(data)-1))
	must(t, err)
	must(t, f.Close())
}

// Nodes in these tests have a fake namenode each, so that a command has one taker.

func TestReplicateDownAChain(t *testing.T) {
	ssd := t.TempDir()
	source := startNode(t, startNamenode(t), nil)
	first := startNode(t, startNamenode(t), nil)
	last := startNode(t, startNamenode(t), settings{"dfs.datanode.data.dir": t.TempDir() + ",[SSD]" + ssd})
	last.dir = ssd
	data := randomBytes(300_001)
	source.put(writeOp(1, crc32c), data)
	source.put(writeOp(2, crc32c), nil)

	cmd := replicate(1, stamp, len(data), first, last)
	cmd.BlkCmd.TargetStorageTypes = []*hdfspb.StorageTypes{{StorageTypes: []hdfspb.StorageType{hdfspb.StorageType_DISK, hdfspb.StorageType_SSD}}}
	source.nn.send(cmd, replicate(2, stamp, 0, first))
	for _, target := range []*node{first, last} {
		target.nn.awaitChange("RECEIVED 1 stamp 1000 length 300001")
		target.wantFinalized(1, stamp, crc32c, data)
	}
	first.nn.awaitChange("RECEIVED 2 stamp 1000 length 0")
}

func TestTransfersAreCountedAndThrottled(t *testing.T) {
	target := startNode(t, startNamenode(t), nil)
	source := startNode(t, startNamenode(t), settings{"dfs.datanode.data.transfer.bandwidthPerSec": "1"})
	source.put(writeOp(1, crc32c), randomBytes(100_000))
	source.put(writeOp(2, crc32c), randomBytes(100_000))
	source.nn.send(replicate(1, stamp, 100_000, target), replicate(2, stamp, 100_000, target))
	source.nn.settle()
	wantList(t, []uint32{source.nn.state().heartbeat.GetXmitsInProgress()}, 2)
	must(t, source.Close()) // which does not wait the two days
	wantList(t, []bool{target.has(1), target.has(2)}, false, false)
}

func TestLastTransferHastensTheHeartbeat(t *testing.T) {
	target := startNode(t, startNamenode(t), nil)
	source := startNode(t, startNamenode(t), settings{"dfs.heartbeat.interval": "1h"})
	source.put(writeOp(1, crc32c), []byte("data"))
	must(t, source.Close())
	source.nn.update(func(s *namenodeState) {
		s.heartbeats, s.commands = 0, []*hdfspb.DatanodeCommand{replicate(1, stamp, 4, target)}
	})
	must(t, source.start())
	source.nn.await("a second heartbeat", func(s *namenodeState) bool { return s.heartbeats == 2 })
	wantList(t, []uint32{source.nn.state().heartbeat.GetXmitsInProgress()}, 0)
	wantList(t, []bool{target.has(1)}, true)
}

func TestSourceReportsWhatItCannotSend(t *testing.T) {
	n, target := startNode(t, startNamenode(t), nil), startNode(t, startNamenode(t), nil)
	data := randomBytes(2000)
	const absent, open, newer, older, lost, short, cut, noMeta, flipped = 1, 2, 3, 4, 5, 6, 7, 8, 9
	n.open(writeOp(open, crc32c)).sendOK(transfer.Header{}, data)
	for id := uint64(newer); id <= flipped; id++ {
		n.put(writeOp(id, crc32c), data)
	}
	must(t, os.Remove(n.dataFile(lost)))
	must(t, os.Truncate(n.dataFile(cut), 1000))
	must(t, os.Remove(n.metaFile(noMeta)))
	flip(t, n.dataFile(flipped))

	commands := []*hdfspb.DatanodeCommand{
		replicate(newer, stamp-1, 2000, target), replicate(older, stamp+1, 2000, target), replicate(short, stamp, 2001, target),
	}
	for _, id := range []uint64{absent, open, lost, cut, noMeta, flipped} {
		commands = append(commands, replicate(id, stamp, 2000, target))
	}
	n.nn.send(commands...)
	for _, id := range []int{absent, open, newer, older} {
		n.nn.awaitNotice("INVALID_BLOCK", fmt.Sprintf("blk_%d_", id))
	}
	n.nn.awaitChange("DELETED 1 stamp 1000 length 0")
	n.nn.awaitChange("DELETED 5 stamp 1000 length 2000")
	for id := uint64(short); id <= flipped; id++ {
		n.nn.awaitAccusation(n, id)
	}
	n.nn.await("the transfers to end", func(s *namenodeState) bool { return s.heartbeat.GetXmitsInProgress() == 0 })
	for _, bad := range n.nn.state().bad {
		wantList(t, bad.StorageIds, n.nn.state().heartbeat.Reports[0].GetStorageUuid())
		wantList(t, []bool{bad.B.GetBlockId() >= short, n.has(bad.B.GetBlockId())}, true, true)
	}
	must(t, target.Close())
	copies, err := filepath.Glob(target.path("../*/*/*/*/blk_*"))
	must(t, err)
	wantList(t, copies)
}

func TestReplicationOutlastsADeadTarget(t *testing.T) {
	a, b, down := startThree(t)
	must(t, down.Close())
	data := randomBytes(2000)
	source := a.dial()
	source.stream(replicationOp(1, len(data), b, down), data)
	if said, err := io.ReadAll(source.in); err != nil || len(said) > 0 {
		t.Errorf("the answer was %q, %v; want none", said, err)
	}
	b.awaitLog("stored, but was not passed on")
	a.wantFinalized(1, stamp, crc32c, data)
	b.wantFinalized(1, stamp, crc32c, data)
	a.nn.awaitChange(fmt.Sprint("RECEIVED 1 stamp 1000 length ", len(data)))
}

func TestReplicationOntoAReplica(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	offer := func(id, stamp uint64) *client {
		op, source := replicationOp(id, 3), n.dial()
		op.Header.BaseHeader.Block.GenerationStamp = &stamp
		source.stream(op, []byte("new"))
		return source
	}
	n.put(writeOp(1, crc32c), []byte("old"))
	n.open(writeOp(2, crc32c)).sendOK(transfer.Header{}, []byte("old"))
	for _, refused := range []*client{offer(1, stamp-1), offer(1, stamp), offer(1, stamp+1), offer(2, stamp)} {
		wantStatus(t, refused.response(), hdfspb.Status_ERROR_EXISTS, "already exists")
	}
	offer(2, stamp+1)
	n.nn.awaitChange("RECEIVED 2 stamp 1001 length 3")
	n.wantFinalized(1, stamp, crc32c, []byte("old"))
	n.wantFinalized(2, stamp+1, crc32c, []byte("new"))
}

func TestCopyIsReportedOnlyWhenDurable(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	for _, op := range []string{"sync blk_1", "sync blk_1_1000.meta", "syncdir subdir0"} {
		n.put(writeOp(uint64(100+len(op)), crc32c), nil) // so that the directory exists
		n.disk.FailOn(op, syscall.EIO)
		source := n.dial()
		source.stream(replicationOp(1, 4), []byte("data"))
		wantStatus(t, source.response(), failure, syscall.EIO.Error())
		wantList(t, []int{len(n.filesOf(1))}, 0)
	}
	n.nn.settle()
	if s := n.nn.state(); s.heard("RECEIVED 1 stamp 1000 length 4") {
		t.Errorf("heard %v", slices.Concat(s.batches...))
	}
}

func TestTargetAccusesASourceThatDoesNotVerify(t *testing.T) {
	n, apache, _ := startThree(t)
	op := replicationOp(1, 4)
	op.Source = &hdfspb.DatanodeInfo{Id: apache.id()}
	source := n.dial()
	source.checksum = crc32c
	must(t, transfer.WriteRequest(source.conn, transfer.OpWriteBlock, op))
	p := source.packet(transfer.Header{}, []byte("data"))
	p.Data[0]++
	source.raw(p.Bytes())
	n.nn.awaitAccusation(apache, 1)
	wantList(t, []int{len(n.filesOf(1))}, 0)
}
