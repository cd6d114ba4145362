package datanode_test

import (
	"os"
	"slices"
	"syscall"
	"testing"

	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

func (n *node) transferTo(id uint64, targets ...*node) *hdfspb.BlockOpResponse {
	n.t.Helper()
	return n.dial().request(transfer.OpTransferBlock, &hdfspb.OpTransferBlock{Header: header(block(id)), Targets: infos(targets)})
}

func TestCreateAgain(t *testing.T) {
	a, b, c := startThree(t)
	data := randomBytes(1000)
	must(t, c.Close())
	wantStatus(t, a.dial().request(transfer.OpWriteBlock, writeOp(1, crc32c, b, c)), failure, "refused")
	w := a.open(resumeOp(1, create, stamp+1, 0, 0, b))
	w.sendOK(transfer.Header{}, data[:512])
	wantStatus(t, b.dial().request(transfer.OpWriteBlock, resumeOp(1, create, stamp+1, 0, 0)), hdfspb.Status_ERROR_EXISTS, "stamp 1001")
	w.finish(data, 512)
	a.wantFinalized(1, stamp+1, crc32c, data)
	b.wantFinalized(1, stamp+1, crc32c, data)

	a.open(writeOp(2, crc32c)).sendOK(transfer.Header{}, data)
	for id := range uint64(2) {
		wantStatus(t, a.dial().request(transfer.OpWriteBlock, resumeOp(1+id, create, stamp+2, 0, 0)), hdfspb.Status_ERROR_EXISTS, "")
		a.wantBlock(1+id, data)
	}
}

func TestStreamingRecovery(t *testing.T) {
	data := randomBytes(3000)
	for lost := range 3 {
		a, b, c := startThree(t)
		nodes := []*node{a, b, c}
		w := a.open(writeOp(1, crc32c, b, c))
		w.sendOK(transfer.Header{}, data[:700])
		must(t, nodes[lost].Close())
		if lost > 0 { // those before it get bytes that are never acknowledged
			wantList(t, w.send(transfer.Header{Offset: 512}, data[512:1300])[lost:], failure)
		}

		left := slices.Delete(nodes, lost, lost+1)
		spare := startNode(t, a.nn, nil)
		wantStatus(t, left[0].transferTo(1, spare), success, "")
		w = left[0].open(resumeOp(1, streamingRecovery, stamp+1, 700, 1300, left[1], spare))
		left = append(left, spare)
		for _, n := range left {
			n.wantVisible(700)
		}
		w.sendOK(transfer.Header{Offset: 512}, data[512:1300])
		w.finish(data, 1024)
		for _, n := range left {
			n.wantFinalized(1, stamp+1, crc32c, data)
		}
	}
}

func TestRecoveryStopsTheOldWriter(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	data := randomBytes(2000)
	old := n.open(writeOp(1, crc32c))
	old.sendOK(transfer.Header{}, data[:512])
	// An attempt that got this far, and then failed downstream.
	abandoned := n.open(resumeOp(1, streamingRecovery, stamp+1, 512, 512))
	w := n.open(resumeOp(1, streamingRecovery, stamp+2, 512, 512))
	wantList(t, old.send(transfer.Header{Offset: 512}, data[:512]), failure)
	wantList(t, abandoned.send(transfer.Header{Offset: 512, Last: true}, nil), failure)
	wantStatus(t, n.dial().request(transfer.OpWriteBlock, resumeOp(1, streamingRecovery, stamp+1, 512, 512)), failure, "newer than 1001")
	w.finish(data, 512)
	n.wantFinalized(1, stamp+2, crc32c, data)
}

func TestStreamingRecoveryAfterAFailedWrite(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	data := randomBytes(2000)
	w := n.open(writeOp(1, crc32c))
	w.sendOK(transfer.Header{}, data[:100])
	n.disk.FailOn("write blk_1_1000.meta", syscall.EIO)
	wantList(t, w.send(transfer.Header{}, data), failure)
	n.disk.SetFault(nil)
	n.open(resumeOp(1, streamingRecovery, stamp+1, 100, 2000)).finish(data[:100], 100)
	n.wantFinalized(1, stamp+1, crc32c, data[:100])
}

func TestStreamingRecoveryRefusals(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	data := randomBytes(700)
	n.open(writeOp(1, crc32c)).sendOK(transfer.Header{}, data)
	must(t, n.Close())
	must(t, n.start())
	n.put(writeOp(2, crc32c), data)
	n.open(writeOp(3, crc32c)).sendOK(transfer.Header{}, data)
	for text, op := range map[string]*hdfspb.OpWriteBlock{
		"is waiting for recovery": resumeOp(1, streamingRecovery, stamp+1, 700, 700),
		"is finalized":            resumeOp(2, streamingRecovery, stamp+1, 700, 700),
		"fewer than the 701":      resumeOp(3, streamingRecovery, stamp+1, 701, 800),
		"more than the 699":       resumeOp(3, streamingRecovery, stamp+1, 600, 699),
	} {
		wantStatus(t, n.dial().request(transfer.OpWriteBlock, op), failure, text)
	}
}

// Each of the two stages meets one replica that is finalized and one that is not.
func TestAppendAndCloseRecovery(t *testing.T) {
	a, b, spare := startThree(t)
	data := randomBytes(2000)
	for id := range uint64(2) {
		a.put(writeOp(id, crc32c), data[:700])
		b.open(writeOp(id, crc32c)).sendOK(transfer.Header{}, data[:700])
		wantStatus(t, a.transferTo(id, spare), success, "")
		spare.wantFinalized(id, stamp, crc32c, data[:700])
	}
	wantStatus(t, b.dial().request(transfer.OpWriteBlock, resumeOp(1, closeRecovery, stamp+1, 600, 700)), failure, "more than the 600")

	a.open(resumeOp(0, appendRecovery, stamp+1, 700, 700, b, spare)).finish(data, 700)
	a.open(resumeOp(1, closeRecovery, stamp+1, 700, 700, b, spare))
	for _, n := range []*node{a, b, spare} {
		n.wantFinalized(0, stamp+1, crc32c, data)
		n.wantFinalized(1, stamp+1, crc32c, data[:700])
	}
	a.nn.awaitChange("RECEIVED 1 stamp 1001 length 700")

	must(t, spare.Close())
	broken := a.dial().request(transfer.OpWriteBlock, resumeOp(1, closeRecovery, stamp+2, 700, 700, b, spare))
	wantList(t, []string{broken.GetFirstBadLink()}, spare.TransferAddr())
	a.open(resumeOp(1, closeRecovery, stamp+3, 700, 700, b))
	b.wantFinalized(1, stamp+3, crc32c, data[:700])
}

func TestTransferOntoAReplica(t *testing.T) {
	a, b, _ := startThree(t)
	data := randomBytes(300_001)
	a.put(writeOp(1, crc32c, b), data[:100])
	a.open(resumeOp(1, appending, stamp+1, 100, 100)).finish(data, 100)
	wantStatus(t, b.transferTo(1, a), failure, "already exists")
	b.disk.Take()
	wantStatus(t, a.transferTo(1, b), success, "")
	ops := b.disk.Take()
	wantList(t, ops[slices.Index(ops, "sync blk_1"):], "sync blk_1", "sync blk_1_1001.meta",
		"remove blk_1", "remove blk_1_1000.meta", "rename blk_1_1001.meta", "rename blk_1", "syncdir subdir0", "syncdir rbw")
	b.wantFinalized(1, stamp+1, crc32c, data)

	// With the same stamp, a copy may replace an earlier copy, but not finalized bytes.
	a.open(writeOp(2, crc32c)).sendOK(transfer.Header{}, data[:100])
	for range 2 {
		wantStatus(t, a.transferTo(1, b), success, "")
		wantStatus(t, a.transferTo(2, b), success, "")
	}
	b.open(resumeOp(2, streamingRecovery, stamp, 100, 100)).finish(data, 100)
	wantStatus(t, a.transferTo(2, b), failure, "already exists")
	b.wantFinalized(1, stamp+1, crc32c, data)
	b.wantFinalized(2, stamp, crc32c, data)
}

func TestFailedTransferLeavesNothing(t *testing.T) {
	a, b, c := startThree(t)
	data := randomBytes(2000)
	a.put(writeOp(1, crc32c), data)
	wantStatus(t, a.transferTo(2, b), failure, "replica not found")
	wantStatus(t, a.transferTo(1, b, c), hdfspb.Status_ERROR_INVALID, "one target, not 2")
	must(t, c.Close())
	wantStatus(t, a.transferTo(1, c), failure, "refused")

	b.disk.FailOn("sync blk_1", syscall.EIO)
	wantStatus(t, a.transferTo(1, b), failure, syscall.EIO.Error())
	b.disk.SetFault(nil)
	must(t, os.WriteFile(a.path("finalized/subdir0/subdir0/blk_1"), make([]byte, 2000), 0o600))
	wantStatus(t, a.transferTo(1, b), failure, "checksum mismatch")

	short := resumeOp(1, hdfspb.OpWriteBlock_TRANSFER_RBW, 0, 0, 0)
	short.Header.BaseHeader.Block.NumBytes = new(uint64(2000))
	source := b.dial()
	source.stream(short, data[:1024])
	wantStatus(t, source.response(), failure, "ended after 1024 of 2000 bytes")
	wantList(t, []int{len(b.filesOf(1))}, 0)
	b.put(writeOp(1, crc32c), data)
}

func TestTransferToASilentTarget(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	n.put(writeOp(1, crc32c), []byte("data"))
	l, id := listenAsDatanode(t)
	c := n.dial()
	must(t, transfer.WriteRequest(c.conn, transfer.OpTransferBlock, &hdfspb.OpTransferBlock{Header: header(block(1)), Targets: []*hdfspb.DatanodeInfo{{Id: id}}}))
	target, err := l.Accept()
	must(t, err)
	must(t, target.Close())
	wantStatus(t, c.response(), success, "")
	n.awaitLog("the target hung up")
}

// stream sends a block as one datanode does to another, waiting for nothing.
func (c *client) stream(op *hdfspb.OpWriteBlock, data []byte) {
	c.checksum = crc32c
	must(c.t, transfer.WriteRequest(c.conn, transfer.OpWriteBlock, op))
	c.raw(c.packet(transfer.Header{}, data).Bytes())
	c.raw(c.packet(transfer.Header{Offset: int64(len(data)), Last: true}, nil).Bytes())
}
