package datanode_test

import (
	"maps"
	"os"
	"path/filepath"
	"testing"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
)

const otherPool = "BP-2"

func servingOtherPool(s *namenodeState) { s.pool = otherPool }

func inOtherPool(op *hdfspb.OpWriteBlock) *hdfspb.OpWriteBlock {
	op.Header.BaseHeader.Block.PoolId = new(otherPool)
	return op
}

func TestOneNameserviceCannotHoldUpAnother(t *testing.T) {
	disallowed := &hadooprpc.Error{Class: "org.apache.hadoop.hdfs.server.protocol.DisallowedDatanodeException"}
	for name, spoil := range map[string]func(*testing.T, *fakeNamenode){
		"down":     func(_ *testing.T, nn *fakeNamenode) { nn.stop() },
		"refusing": func(_ *testing.T, nn *fakeNamenode) { nn.update(failing("registerDatanode", disallowed)) },
		"frozen": func(t *testing.T, nn *fakeNamenode) {
			nn.update(func(s *namenodeState) { s.intercept = func(string) error { <-t.Context().Done(); return nil } })
		},
	} {
		t.Run(name, func(t *testing.T) {
			sick, well := startNamenode(t, servingOtherPool), startNamenode(t)
			spoil(t, sick)
			n := newNode(t, well, federation(sick, well))
			must(t, n.launch())
			must(t, n.WaitServing(t.Context()))
			if name == "refusing" {
				wantError(t, n.waitReady(), disallowed.Class)
			}
			n.put(writeOp(1, crc32c), []byte("data"))
			well.awaitChange("RECEIVED 1 stamp 1000 length 4")
			well.send(invalidate(1, stamp, 0))
			well.awaitChange("DELETED 1 stamp 1000 length 4")
		})
	}

	a, b := startNamenode(t, failing("versionRequest", disallowed)), startNamenode(t, failing("versionRequest", disallowed))
	n := newNode(t, a, federation(a, b))
	must(t, n.launch())
	wantError(t, n.WaitServing(t.Context()), disallowed.Class)
}

func TestEveryPoolIsScannedAndReportedItsOwnWay(t *testing.T) {
	a, b := startNamenode(t), startNamenode(t, servingOtherPool, takingHashes(tenBuckets))
	n := newNode(t, a, scanning)
	maps.Copy(n.opts.Settings, federation(a, b))
	must(t, n.start())
	for id := range uint64(4) {
		n.put(writeOp(id, crc32c), []byte("data"))
		n.put(inOtherPool(writeOp(id, crc32c)), []byte("data"))
	}
	shelf := filepath.Join(n.dir, "current", otherPool, "current/finalized/subdir0/subdir0")
	flip(t, n.dataFile(0))
	flip(t, filepath.Join(shelf, "blk_1"))
	must(t, os.Remove(n.dataFile(2)))
	must(t, os.Remove(filepath.Join(shelf, "blk_3")))

	a.awaitAccusation(n, 0)
	b.awaitAccusation(n, 1)
	a.awaitChange("DELETED 2 stamp 1000 length 4")
	b.awaitChange("DELETED 3 stamp 1000 length 4")
	wantList(t, append(a.accused(), b.accused()...), 0, 1)
	wantList(t, []int{len(a.state().full), len(b.state().full), b.state().hashReports}, 1, 0, 1)
}

func TestRemovingAPoolDoesNotFailItsVolume(t *testing.T) {
	a, b := startNamenode(t), startNamenode(t, servingOtherPool)
	n := newNode(t, a, federation(a, b))
	n.opts.Settings[keyDirectoryScan] = "1ms"
	must(t, n.start())
	n.put(writeOp(1, crc32c), []byte("kept"))
	n.put(inOtherPool(writeOp(1, crc32c)), []byte("lost"))
	must(t, os.Rename(filepath.Join(n.dir, "current", otherPool), filepath.Join(n.dir, "removed")))
	b.awaitChange("DELETED 1 stamp 1000 length 4")
	n.awaitRounds(directoryRound)
	n.wantBlock(1, []byte("kept"))
}
