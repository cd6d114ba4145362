package datanode_test

import (
	"strings"
	"sync/atomic"
	"testing"

	"herdfs/internal/transfer"
)

// panicOnce has the next change to the disk whose description starts so panic.
func (n *node) panicOnce(prefix string) {
	var done atomic.Bool
	n.disk.SetFault(func(op string) error {
		if strings.HasPrefix(op, prefix) && !done.Swap(true) {
			panic("on purpose")
		}
		return nil
	})
}

func TestAPanicEndsOneTransfer(t *testing.T) {
	a, b, c := startThree(t)
	data := randomBytes(1000)
	a.panicOnce("create blk_1")
	wantStatus(t, a.dial().request(transfer.OpWriteBlock, writeOp(1, crc32c)), failure, "internal error")
	a.awaitLog("data transfer panicked")

	for i, step := range []string{"write blk_2", "mkdir", "rename blk_4"} {
		w := a.open(writeOp(uint64(2+i), crc32c, b, c))
		b.panicOnce(step)
		wantList(t, w.send(transfer.Header{Last: true}, data), success, failure)
	}

	a.put(writeOp(5, crc32c, b, c), data)
	b.wantBlock(5, data)
}

func TestAPanicEndsOneRecovery(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	data := randomBytes(1000)
	n.open(writeOp(1, crc32c)).sendOK(transfer.Header{}, data)
	n.panicOnce("rename blk_1")
	n.order(recoveryOrder(1, stamp+1, n))
	n.awaitLog("block recovery panicked")
	n.wantRecovered(recoveryOrder(1, stamp+2, n), data, n)
}

func TestAPanicEndsOneDeletion(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	n.put(writeOp(1, crc32c), randomBytes(10))
	n.put(writeOp(2, crc32c), randomBytes(10))
	n.panicOnce("remove blk_1")
	n.nn.send(invalidate(1, stamp, 0), invalidate(2, stamp, 0))
	n.awaitLog("deleting a replica panicked")
	eventually(t, "the next deletion", func() bool { return !n.has(2) })
}
