package datanode_test

import (
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/sirupsen/logrus"
	logtest "github.com/sirupsen/logrus/hooks/test"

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

func TestAReplicaThatPanicsHidesNoOtherFromTheScanners(t *testing.T) {
	for verb, scanner := range map[string]settings{"read": {keyScanPeriod: "1ms", keyScanRate: "1g"}, "stat": {keyDirectoryScan: "1ms"}} {
		t.Run(verb, func(t *testing.T) {
			t.Parallel()
			n := startNode(t, startNamenode(t), scanner)
			n.put(writeOp(1, crc32c), randomBytes(2000))
			n.put(writeOp(2, crc32c), randomBytes(2000))
			cursed := n.dataFile(1)
			n.disk.SetPathFault(func(got, path string) error {
				if got == verb && path == cursed {
					panic("on purpose")
				}
				return nil
			})
			n.awaitLog("a scanner panicked")
			must(t, os.Truncate(n.dataFile(2), 1024))
			n.nn.awaitAccusation(n, 2)
			wantList(t, n.nn.accused(), 2)

			n.nn.send(invalidate(1, stamp, 0)) // which needs its lock
			n.nn.awaitChange("DELETED 1 stamp 1000 length 2000")
		})
	}
}

func TestAScannerStartsAgainAfterAPanic(t *testing.T) {
	t.Parallel()
	n := startNode(t, startNamenode(t), settings{keyScanPeriod: "1ms", keyScanRate: "1g"})
	n.put(writeOp(1, crc32c), randomBytes(2000))
	n.panicOnce("create " + checksumRound)
	n.awaitLog("a scanner panicked")
	flip(t, n.dataFile(1))
	n.nn.awaitAccusation(n, 1)
}

// A trap is a hook that panics the first time that its message is logged.
type trap struct {
	message string
	sprung  atomic.Bool
}

func (*trap) Levels() []logrus.Level { return logrus.AllLevels }

func (t *trap) Fire(e *logrus.Entry) error {
	if e.Message == t.message && !t.sprung.Swap(true) {
		panic("on purpose")
	}
	return nil
}

func TestAFullReportFollowsAPanicInReporting(t *testing.T) {
	n := newNode(t, startNamenode(t), nil)
	log, logs := logtest.NewNullLogger()
	log.AddHook(&trap{message: "reported a damaged replica"})
	n.opts.Log, n.logs = log, logs
	must(t, n.start())
	n.put(writeOp(1, crc32c), []byte("data"))
	must(t, os.Remove(n.metaFile(1)))
	n.dial().request(transfer.OpReadBlock, readOp(1, 0, 4))
	n.awaitLog("reporting panicked")
	n.nn.await("a second full report, and the accusation again", func(s *namenodeState) bool { return len(s.full) == 2 && len(s.bad) == 2 })

	n.put(writeOp(2, crc32c), []byte("data"))
	n.nn.awaitChange("RECEIVED 2 stamp 1000 length 4")
}
