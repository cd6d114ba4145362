package datanode_test

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"testing"

	"herdfs/internal/disk"
	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

const (
	create            = hdfspb.OpWriteBlock_PIPELINE_SETUP_CREATE
	appending         = hdfspb.OpWriteBlock_PIPELINE_SETUP_APPEND
	appendRecovery    = hdfspb.OpWriteBlock_PIPELINE_SETUP_APPEND_RECOVERY
	streamingRecovery = hdfspb.OpWriteBlock_PIPELINE_SETUP_STREAMING_RECOVERY
	closeRecovery     = hdfspb.OpWriteBlock_PIPELINE_CLOSE_RECOVERY
)

// resumeOp takes up a block again under a new stamp, after its first acked bytes
// were acknowledged and its first sent were sent.
func resumeOp(id uint64, at stage, newStamp uint64, acked, sent int, targets ...*node) *hdfspb.OpWriteBlock {
	op := writeOp(id, crc32c, targets...)
	op.Stage, op.LatestGenerationStamp, op.MinBytesRcvd, op.MaxBytesRcvd = &at, &newStamp, new(uint64(acked)), new(uint64(sent))
	return op
}

// finish sends data from offset on as Java does, the rest of a chunk in a packet
// of its own, and ends the block. Every node must succeed.
func (c *client) finish(data []byte, offset int) {
	c.t.Helper()
	boundary := min(int(c.checksum.Chunks(int64(offset)))*c.checksum.ChunkSize, len(data))
	for _, span := range [][2]int{{offset, boundary}, {boundary, len(data)}} {
		c.sendOK(transfer.Header{Offset: int64(span[0])}, data[span[0]:span[1]])
	}
	c.sendOK(transfer.Header{Offset: int64(len(data)), Last: true}, nil)
}

func (c *client) sendOK(h transfer.Header, data []byte) {
	c.t.Helper()
	replies := c.send(h, data)
	wantList(c.t, replies, slices.Repeat([]hdfspb.Status{success}, len(replies))...)
}

// wantFinalized checks a replica's files, which must be its only ones.
func (n *node) wantFinalized(id, stamp uint64, checksum transfer.Checksum, data []byte) {
	n.t.Helper()
	dir, name := fmt.Sprintf("current/finalized/subdir0/subdir%d/", id>>8), fmt.Sprint("blk_", id)
	header := []byte{0, 1, byte(checksum.Algorithm), 0, 0, byte(checksum.ChunkSize >> 8), byte(checksum.ChunkSize)}
	want := map[string]string{dir + name: string(data), fmt.Sprintf("%s%s_%d.meta", dir, name, stamp): string(checksum.Append(header, data))}
	got := n.filesOf(id)
	for file, content := range want {
		if have, ok := got[file]; !ok || have != content || len(got) != len(want) {
			n.t.Fatalf("%s (there: %v) has %d bytes that are not the %d wanted, or is one of %d files", file, ok, len(have), len(content), len(got))
		}
	}
	n.wantBlock(id, data)
}

func TestAppend(t *testing.T) {
	a, b, c := startThree(t)
	data := randomBytes(3000)
	var id uint64
	for _, old := range []int{0, 1, 511, 512, 513, 1500} {
		for _, added := range []int{0, 1, 11, 512, 1500} {
			id++
			a.put(writeOp(id, crc32c, b, c), data[:old])
			b.open(resumeOp(id, appending, stamp+1, old, old, c, a)).finish(data[:old+added], old)
			a.nn.awaitChange(fmt.Sprintf("RECEIVED %d stamp 1001 length %d", id, old+added))
			for _, n := range []*node{a, b, c} {
				n.wantFinalized(id, stamp+1, crc32c, data[:old+added])
			}
		}
	}
}

func TestAppendIsReadableThroughout(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	data := randomBytes(2000)
	n.put(writeOp(1, crc32c), data[:700])
	w := n.open(resumeOp(1, appending, stamp, 700, 700)) // the Go client keeps the stamp
	n.nn.awaitChange("RECEIVING 1 stamp 1000 length 700")
	// After a flush, Java sends its share of the chunk again. And it takes the room
	// left in a chunk from the file's length, so after a short block it overruns one.
	for _, span := range [][2]int{{700, 700}, {700, 710}, {700, 800}, {800, 1100}, {800, 1300}, {1300, 1812}} {
		w.sendOK(transfer.Header{Offset: int64(span[0])}, data[span[0]:span[1]])
		n.wantVisible(span[1])
		n.wantBlock(1, data[:span[1]])
	}
	w.finish(data, 1812)
	n.wantFinalized(1, stamp, crc32c, data)
	n.nn.await("the space to be counted", func(s *namenodeState) bool { return s.heartbeat.Reports[0].GetDfsUsed() == 2000+7+4*4 })
}

func TestAppendTranslatesChecksums(t *testing.T) {
	a, b, _ := startThree(t)
	data := randomBytes(2000)
	algorithms := []transfer.Algorithm{transfer.Null, transfer.CRC32, transfer.CRC32C}
	var id uint64
	for _, stored := range algorithms {
		for _, sent := range algorithms {
			id++
			checksum := transfer.Checksum{Algorithm: stored, ChunkSize: 512}
			a.put(writeOp(id, checksum, b), data[:700])
			op := resumeOp(id, appending, stamp+1, 700, 700, b)
			op.RequestedChecksum = transfer.Checksum{Algorithm: sent, ChunkSize: 512}.Proto()
			w := a.open(op)
			w.sendOK(transfer.Header{Offset: 700}, data[700:1024])
			w.sendOK(transfer.Header{Offset: 1024}, data[1024:1100])
			w.finish(data, 1024)
			a.wantFinalized(id, stamp+1, checksum, data)
			b.wantFinalized(id, stamp+1, checksum, data)
		}
	}
}

func TestReaderOutlastsAnAppend(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	const old = 24<<20 + 100 // more than the sockets can hold
	data := randomBytes(old + 1000)
	n.put(writeOp(1, crc32c), data[:old])
	r := n.dial()
	resp := r.request(transfer.OpReadBlock, readOp(1, 0, old))
	n.open(resumeOp(1, appending, stamp+1, old, old)).finish(data, old)
	if _, got := r.chunks(resp); !bytes.Equal(got, data[:old]) {
		t.Errorf("read %d bytes that are not the %d there at first", len(got), old)
	}
}

func TestAppendSyncs(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	data := randomBytes(1000)
	n.put(writeOp(1, crc32c), data[:100])
	n.disk.Take()
	// An open file is logged by the name that it was opened with.
	const syncData, syncMeta, writeMeta = "sync blk_1", "sync blk_1_1000.meta", "write blk_1_1000.meta"
	w := n.open(resumeOp(1, appending, stamp+1, 100, 100))
	wantList(t, n.disk.Take(), "rename blk_1_1000.meta", "rename blk_1", syncData, syncMeta, "syncdir subdir0", "syncdir rbw")
	// The old bytes' checksum is replaced only once the new bytes are safe.
	w.finish(data, 100)
	wantList(t, n.disk.Take(), "write blk_1", syncData, writeMeta, "write blk_1", writeMeta,
		syncData, syncMeta, "rename blk_1_1001.meta", "rename blk_1", "syncdir subdir0", "syncdir rbw")
}

func TestRefusedAppendChangesNothing(t *testing.T) {
	n := newNode(t, startNamenode(t), nil)
	n.disk.SetUsage(disk.Usage{Total: 10 << 10, Free: 10 << 10, Available: 10 << 10})
	must(t, n.start())
	data := randomBytes(700)
	n.put(writeOp(1, crc32c), data)
	n.open(writeOp(2, crc32c)).sendOK(transfer.Header{}, data)
	n.put(writeOp(3, crc32c), data)
	must(t, os.WriteFile(n.path("finalized/subdir0/subdir0/blk_3"), append(data[:699:699], ^data[699]), 0o600))
	n.disk.Take()
	for text, change := range map[string]func(*hdfspb.OpWriteBlock, *hdfspb.ExtendedBlock){
		"replica not found":               func(_ *hdfspb.OpWriteBlock, b *hdfspb.ExtendedBlock) { *b.BlockId = 9 },
		"is being written":                func(_ *hdfspb.OpWriteBlock, b *hdfspb.ExtendedBlock) { *b.BlockId = 2 },
		"block 3 is damaged":              func(_ *hdfspb.OpWriteBlock, b *hdfspb.ExtendedBlock) { *b.BlockId = 3 },
		"stamp 1000 here, older":          func(_ *hdfspb.OpWriteBlock, b *hdfspb.ExtendedBlock) { *b.GenerationStamp = stamp + 1 },
		"no room for 19780 more":          func(_ *hdfspb.OpWriteBlock, b *hdfspb.ExtendedBlock) { b.NumBytes = new(uint64(20 << 10)) },
		"fewer than the 701 acknowledged": func(op *hdfspb.OpWriteBlock, _ *hdfspb.ExtendedBlock) { *op.MinBytesRcvd = 701 },
		"more than the 699 sent":          func(op *hdfspb.OpWriteBlock, _ *hdfspb.ExtendedBlock) { *op.MinBytesRcvd = 699 },
		"cannot be continued with 100":    func(op *hdfspb.OpWriteBlock, _ *hdfspb.ExtendedBlock) { *op.RequestedChecksum.BytesPerChecksum = 100 },
		"stamp 1000, newer than 999": func(op *hdfspb.OpWriteBlock, b *hdfspb.ExtendedBlock) {
			*b.GenerationStamp, *op.LatestGenerationStamp = stamp-2, stamp-1
		},
	} {
		op := resumeOp(1, appending, stamp+1, 700, 700)
		change(op, op.Header.BaseHeader.Block)
		wantStatus(t, n.dial().request(transfer.OpWriteBlock, op), failure, text)
	}
	wantList(t, n.disk.Take())
	n.wantFinalized(1, stamp, crc32c, data)
}
