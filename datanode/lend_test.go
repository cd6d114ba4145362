package datanode_test

import (
	"bytes"
	"os"
	"testing"

	"herdfs/internal/disk"
	"herdfs/internal/transfer"
)

// startLender starts a node on the real disk, since a watched one cannot lend.
func startLender(t *testing.T, extra settings) *node {
	n := newNode(t, startNamenode(t), extra)
	if !disk.CanLend(n.dir) {
		t.Skip("the temporary directory's file system cannot lend")
	}
	n.opts.Disk = nil
	must(t, n.start())
	return n
}

func TestLentRanges(t *testing.T) {
	n := startLender(t, nil)
	data := randomBytes(5<<20 + 1001)
	for id, checksum := range []transfer.Checksum{crc32c, {Algorithm: transfer.CRC32, ChunkSize: 100}, {ChunkSize: 512}} {
		n.put(writeOp(uint64(id), checksum), data)
		c := n.dial()
		for _, span := range [][2]int{{0, len(data)}, {777, 4 << 20}, {1 << 20, 1<<20 + 64<<10}, {len(data) - 100_000, len(data)}, {5, 6}} {
			end := min(int(checksum.ChunkEnd(int64(span[1]))), len(data))
			if start, got := c.read(readOp(uint64(id), span[0], span[1]-span[0])); start > span[0] || !bytes.Equal(got, data[start:end]) {
				t.Errorf("%v under %+v: got %d bytes from %d", span, checksum, len(got), start)
			}
		}
	}

	c, largest := n.dial(), 0
	c.request(transfer.OpReadBlock, readOp(0, 0, len(data)))
	for p := new(transfer.Packet); !p.Last; largest = max(largest, len(p.Data)) {
		must(t, p.Read(c.in))
	}
	wantList(t, []int{largest}, 384<<10) // as only lent packets are
}

// The cuts are in what the sockets hold already, and in what has yet to be sent.
func TestATruncateChangesNoLentByte(t *testing.T) {
	n := startLender(t, nil)
	const size = 24 << 20 // more than the sockets can hold
	data := randomBytes(size)
	for id, cut := range []int{20_001, 32 << 10, 20 << 20} {
		id := uint64(id)
		n.put(writeOp(id, crc32c), data)
		r := n.dial()
		wantStatus(t, r.request(transfer.OpReadBlock, readOp(id, 0, size)), success, "")
		n.lead(truncateOrder(id, cut, n))
		n.wantFinalized(id, stamp+1, crc32c, data[:cut])
		n.open(resumeOp(id, appending, stamp+2, cut, cut)).finish(append(data[:cut:cut], make([]byte, 1<<20)...), cut)
		for p := new(transfer.Packet); p.Read(r.in) == nil; {
			if p.Last || !bytes.Equal(p.Data, data[p.Offset:p.End()]) {
				t.Fatalf("after a cut at %d, %+v has bytes that were not in the replica", cut, p.Header)
			}
		}
	}
	n.awaitLog("truncated while it was being read")
}

func TestALenderNamesItsFailures(t *testing.T) {
	n := startLender(t, settings{"dfs.datanode.socket.write.timeout": "500"})
	const size = 24 << 20
	n.put(writeOp(1, crc32c), randomBytes(size))
	must(t, transfer.WriteRequest(n.dial().conn, transfer.OpReadBlock, readOp(1, 0, size)))
	n.awaitLog("timeout")

	must(t, os.Truncate(n.dataFile(1), 70_000))
	c := n.dial()
	c.request(transfer.OpReadBlock, readOp(1, 0, 1<<20))
	if err := new(transfer.Packet).Read(c.in); err == nil {
		t.Error("read a packet from a truncated file")
	}
	n.awaitLog("the data file is cut short")
}
