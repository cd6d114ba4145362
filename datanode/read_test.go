package datanode_test

import (
	"bytes"
	"crypto/md5"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"os"
	"testing"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

func TestReadRangesOnOneConnection(t *testing.T) {
	n := startNode(t, startNamenode(t), settings{"dfs.datanode.socket.reuse.keepalive": "1h"})
	data := randomBytes(300_001)
	n.put(writeOp(1, crc32c), data)
	c := n.dial()
	for _, tc := range []struct{ offset, length, start, end int }{
		{0, 1, 0, 512}, {511, 2, 0, 1024}, {512, 512, 512, 1024}, {512, 0, 512, 512},
		{1000, 200_000, 512, 201_216}, {300_000, 1, 299_520, 300_001}, {0, 300_001, 0, 300_001},
	} {
		if start, got := c.read(readOp(1, tc.offset, tc.length)); start != tc.start || !bytes.Equal(got, data[tc.start:tc.end]) {
			t.Errorf("%+v: got %d bytes from %d", tc, len(got), start)
		}
	}
	bare := readOp(1, 0, len(data))
	bare.SendChecksums = new(false)
	if _, got := c.read(bare); !bytes.Equal(got, data) || c.checksum.Algorithm != transfer.Null {
		t.Errorf("without checksums: %d bytes under %+v", len(got), c.checksum)
	}
}

func TestIdleConnectionIsClosed(t *testing.T) {
	n := startNode(t, startNamenode(t), settings{"dfs.datanode.socket.reuse.keepalive": "1"})
	n.put(writeOp(1, crc32c), nil)
	c := n.dial()
	c.read(readOp(1, 0, 0))
	if _, err := c.in.ReadByte(); err != io.EOF {
		t.Error(err)
	}
}

func TestStalledReaderIsDropped(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	data := randomBytes(24 << 20) // more than the sockets can hold
	n.put(writeOp(1, transfer.Checksum{ChunkSize: 512}), data)
	must(t, n.Close())
	n.opts.Settings["dfs.datanode.socket.write.timeout"] = "50"
	must(t, n.start())
	must(t, transfer.WriteRequest(n.dial().conn, transfer.OpReadBlock, readOp(1, 0, len(data))))
	n.awaitLog("timeout")
}

func TestReadErrors(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	n.put(writeOp(1, crc32c), randomBytes(1000))
	withStamp := func(s uint64) *hdfspb.OpReadBlock {
		op := readOp(1, 0, 1)
		op.Header.BaseHeader.Block.GenerationStamp = &s
		return op
	}
	wantStatus(t, n.dial().request(transfer.OpReadBlock, withStamp(stamp-1)), success, "")
	for text, op := range map[string]*hdfspb.OpReadBlock{
		"replica not found: block 2":    readOp(2, 0, 1),
		"older than 1001":               withStamp(stamp + 1),
		"1000 bytes at offset 1 lie":    readOp(1, 1, 1000),
		"0 bytes at offset 1001 lie":    readOp(1, 1001, 0),
		"551615 bytes at offset 10 lie": readOp(1, 10, -1),
	} {
		wantStatus(t, n.dial().request(transfer.OpReadBlock, op), failure, text)
	}

	must(t, os.Truncate(n.path("finalized/subdir0/subdir0/blk_1"), 600))
	c := n.dial()
	c.request(transfer.OpReadBlock, readOp(1, 0, 1000))
	if err := new(transfer.Packet).Read(c.in); err == nil {
		t.Error("read a packet from a truncated file")
	}
	n.awaitLog("the data file is cut short")
}

func TestVisibleLengthExceptions(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	n.put(writeOp(2, crc32c), nil)
	otherPool, newer := block(1), block(2)
	*otherPool.PoolId, *newer.GenerationStamp = "BP-2", stamp+1
	for class, b := range map[string]*hdfspb.ExtendedBlock{
		"org.apache.hadoop.hdfs.server.datanode.ReplicaNotFoundException": block(1),
		hadooprpc.RetriableException:                                      otherPool,
		hadooprpc.IOException:                                             newer,
	} {
		_, err := n.visibleLength(b)
		if remote, ok := errors.AsType[*hadooprpc.Error](err); !ok || remote.Class != class {
			t.Errorf("got %v, want %s", err, class)
		}
	}
}

func TestBlockChecksum(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	data := randomBytes(70_003)
	ask := func(id uint64, length int, kind hdfspb.BlockChecksumType) *hdfspb.BlockOpResponse {
		b := block(id)
		b.NumBytes = new(uint64(length))
		return n.dial().request(transfer.OpBlockChecksum, &hdfspb.OpBlockChecksum{
			Header: &hdfspb.BaseHeader{Block: b}, BlockChecksumOptions: &hdfspb.BlockChecksumOptions{BlockChecksumType: &kind},
		})
	}
	for id, tc := range []struct {
		checksum transfer.Checksum
		poly     uint32
	}{
		{crc32c, crc32.Castagnoli},
		{transfer.Checksum{Algorithm: transfer.CRC32, ChunkSize: 4}, crc32.IEEE}, // more sums than one read takes
	} {
		n.put(writeOp(uint64(id), tc.checksum), data)
		for _, length := range []int{1, 512, 1001, len(data) - 1, len(data), 1 << 30} {
			prefix := data[:min(length, len(data))]
			digest := md5.Sum(tc.checksum.Append(nil, prefix))
			for kind, want := range map[hdfspb.BlockChecksumType][]byte{
				hdfspb.BlockChecksumType_MD5CRC:        digest[:],
				hdfspb.BlockChecksumType_COMPOSITE_CRC: binary.BigEndian.AppendUint32(nil, crc32.Checksum(prefix, crc32.MakeTable(tc.poly))),
			} {
				got := ask(uint64(id), length, kind).GetChecksumResponse()
				if !bytes.Equal(got.GetBlockChecksum(), want) || got.GetBlockChecksumOptions().GetBlockChecksumType() != kind ||
					got.GetCrcType() != tc.checksum.Proto().GetType() || int(got.GetBytesPerCrc()) != tc.checksum.ChunkSize ||
					int64(got.GetCrcPerBlock()) != tc.checksum.Chunks(int64(len(data))) {
					t.Errorf("%s of %d bytes under %+v: %v", kind, length, tc.checksum, got)
				}
			}
		}
	}
	n.put(writeOp(9, transfer.Checksum{ChunkSize: 512}), data)
	ofNothing := md5.Sum(nil)
	wantList(t, ask(9, len(data), hdfspb.BlockChecksumType_MD5CRC).GetChecksumResponse().GetBlockChecksum(), ofNothing[:]...)
	wantStatus(t, ask(9, len(data), hdfspb.BlockChecksumType_COMPOSITE_CRC), failure, "without checksums")
}
