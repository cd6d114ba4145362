package datanode_test

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

const commitMethod = "commitBlockSynchronization"

// startApart starts nodes that have a namenode each, so that a test can choose
// which gets a command.
func startApart(t *testing.T) (a, b, c *node) {
	return startNode(t, startNamenode(t), nil), startNode(t, startNamenode(t), nil), startNode(t, startNamenode(t), nil)
}

func recoveryOrder(id, recovery uint64, holders ...*node) *hdfspb.RecoveringBlock {
	return &hdfspb.RecoveringBlock{NewGenStamp: &recovery, Block: &hdfspb.LocatedBlock{
		B: block(id), Locs: infos(holders), Offset: new(uint64), Corrupt: new(false),
		BlockToken: &hdfspb.Token{Identifier: []byte{}, Password: []byte{}, Kind: new(""), Service: new("")},
	}}
}

func truncateOrder(id uint64, length int, holders ...*node) *hdfspb.RecoveringBlock {
	order := recoveryOrder(id, stamp+1, holders...)
	order.TruncateBlock = &hdfspb.Block{BlockId: &id, GenStamp: order.NewGenStamp, NumBytes: new(uint64(length))}
	return order
}

// order makes n the primary of a recovery.
func (n *node) order(order *hdfspb.RecoveringBlock) {
	n.nn.send(&hdfspb.DatanodeCommand{
		CmdType: hdfspb.DatanodeCommand_BlockRecoveryCommand.Enum(), RecoveryCmd: &hdfspb.BlockRecoveryCommand{Blocks: []*hdfspb.RecoveringBlock{order}},
	})
}

// lead has n carry out a recovery, and returns what it tells the namenode.
func (n *node) lead(order *hdfspb.RecoveringBlock) *hdfspb.CommitBlockSynchronizationRequest {
	n.t.Helper()
	before := len(n.nn.state().commits)
	n.order(order)
	n.nn.await("the outcome of a recovery", func(s *namenodeState) bool { return len(s.commits) > before })
	return n.nn.state().commits[before]
}

// wantRecovered checks the outcome of an order, and the replicas that it names.
func (n *node) wantRecovered(order *hdfspb.RecoveringBlock, data []byte, holders ...*node) {
	n.t.Helper()
	got := n.lead(order)
	id := order.Block.B.GetBlockId()
	wantList(n.t, []uint64{got.Block.GetBlockId(), got.Block.GetGenerationStamp(), got.GetNewGenStamp(), got.GetNewLength(), uint64(len(got.NewTargets))},
		id, stamp, order.GetNewGenStamp(), uint64(len(data)), uint64(len(holders)))
	wantList(n.t, []bool{got.GetCloseFile(), got.GetDeleteBlock()}, true, len(holders) == 0)
	if order.TruncateBlock != nil {
		id = order.TruncateBlock.GetBlockId()
	}
	for i, h := range holders {
		wantList(n.t, []string{got.NewTargets[i].GetDatanodeUuid(), got.NewTargetStorages[i]},
			h.id().GetDatanodeUuid(), h.nn.state().heartbeat.Reports[0].GetStorageUuid())
		h.wantFinalized(id, order.GetNewGenStamp(), crc32c, data)
		h.nn.awaitChange(fmt.Sprintf("RECEIVED %d stamp %d length %d", id, order.GetNewGenStamp(), len(data)))
	}
}

func (n *node) initRecovery(id, recovery uint64) (*hdfspb.InitReplicaRecoveryResponse, error) {
	var resp hdfspb.InitReplicaRecoveryResponse
	return &resp, n.call(hdfspb.InterDatanodeProtocol, "initReplicaRecovery", &hdfspb.InitReplicaRecoveryRequest{Block: recoveryOrder(id, recovery)}, &resp)
}

func (n *node) updateRecovery(id, recovery uint64, from, to int) error {
	req := &hdfspb.UpdateReplicaUnderRecoveryRequest{Block: block(id), RecoveryId: &recovery, NewLength: new(uint64(to))}
	req.Block.NumBytes = new(uint64(from))
	return n.call(hdfspb.InterDatanodeProtocol, "updateReplicaUnderRecovery", req, &hdfspb.UpdateReplicaUnderRecoveryResponse{})
}

// HBase's log writer sends to each datanode itself, so the replicas differ.
func TestRecoveryOfAFanOutWrite(t *testing.T) {
	a, b, c := startApart(t)
	data := randomBytes(3000)
	var writers []*client
	for i, n := range []*node{a, b, c} {
		op := resumeOp(1, create, stamp, 0, 0)
		op.Header.BaseHeader.Block.NumBytes = new(uint64(1000)) // which the block may outgrow
		w := n.open(op)
		w.sendOK(transfer.Header{Sync: true}, data[:700])
		w.sendOK(transfer.Header{Offset: 512}, data[512:[]int{3000, 1100, 1300}[i]])
		writers = append(writers, w)
	}
	a.wantRecovered(recoveryOrder(1, stamp+1, a, b, c), data[:1100], a, b, c)
	for _, w := range writers {
		wantList(t, w.send(transfer.Header{Seqno: transfer.HeartbeatSeqno}, nil), failure)
	}
	a.nn.await("the space to be freed", func(s *namenodeState) bool { return s.heartbeat.Reports[0].GetDfsUsed() == 1100+7+3*4 })
}

func TestRecoveryAfterRestarts(t *testing.T) {
	a, b, c := startApart(t)
	data := randomBytes(1100)
	for id := range uint64(3) {
		a.open(writeOp(id, crc32c, b, c)).sendOK(transfer.Header{}, data)
	}
	restart := func(n *node) {
		must(t, n.Close())
		must(t, n.start())
	}
	restart(a)
	a.wantRecovered(recoveryOrder(0, stamp+1, a, b, c), data, b, c)
	restart(b)
	restart(c)
	a.wantRecovered(recoveryOrder(1, stamp+1, a, b, c), data, a, b, c)
	must(t, b.Close())
	a.wantRecovered(recoveryOrder(2, stamp+1, a, b, c), data, a, c)
}

func TestRecoveryOfABlockWithoutData(t *testing.T) {
	a, b, c := startApart(t)
	b.open(writeOp(1, crc32c))
	a.wantRecovered(recoveryOrder(1, stamp+1, a, b, c), nil)
}

func TestFailedRecoveryIsNotCommitted(t *testing.T) {
	a, b, down := startApart(t)
	data := randomBytes(700)
	for id := range uint64(5) {
		b.put(writeOp(id, crc32c), data)
	}
	must(t, down.Close())
	_, err := b.initRecovery(0, stamp+5)
	must(t, err)
	stale, otherPool := recoveryOrder(1, stamp+2, b, down), recoveryOrder(1, stamp+1, b)
	*stale.Block.B.GenerationStamp, *otherPool.Block.B.PoolId = stamp+1, "BP-2"
	elsewhere, longer := recoveryOrder(9, stamp+1, a, down), recoveryOrder(4, stamp+1, b, down)
	elsewhere.Block.B.NumBytes, longer.Block.B.NumBytes = new(uint64(700)), new(uint64(900))
	b.disk.FailOn("sync blk_3", syscall.EIO)
	for text, order := range map[string]*hdfspb.RecoveringBlock{
		"has overtaken this one": recoveryOrder(0, stamp+1, a, b),
		"older than 1001":        stale,
		"had 700 bytes, and only a datanode that did not answer": elsewhere,
		"had 900 bytes, and only a datanode that did not answer": longer,
		"another block pool":           otherPool,
		"no replica has the 701 bytes": truncateOrder(2, 701, a, b),
		syscall.EIO.Error():            recoveryOrder(3, stamp+1, a, b),
		"erasure-coded":                recoveryOrder(1<<63, stamp+1, a, b),
	} {
		a.order(order)
		a.awaitLog(text)
	}
	wantList(t, a.nn.state().commits)
	b.wantFinalized(2, stamp, crc32c, data)
}

func TestOutcomeReachesTheNextNamenode(t *testing.T) {
	first := startNamenode(t, failing(commitMethod, &hadooprpc.Error{Class: hadooprpc.StandbyException}))
	second := startNamenode(t, func(s *namenodeState) { s.role = hdfspb.NNHAStatusHeartbeat_STANDBY })
	n := startNode(t, first, highAvailability(first, second))
	must(t, n.WaitKnown(t.Context()))
	n.put(writeOp(1, crc32c), []byte("data"))
	n.order(recoveryOrder(1, stamp+1, n))
	second.awaitChange("RECEIVED 1 stamp 1001 length 4")
	second.update(func(s *namenodeState) { s.role, s.txid = hdfspb.NNHAStatusHeartbeat_ACTIVE, 1 })
	second.await("the outcome", func(s *namenodeState) bool { return len(s.commits) == 1 })
}

func TestRecoveryFences(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	data := randomBytes(700)
	n.open(writeOp(1, crc32c)).sendOK(transfer.Header{}, data)
	wantError(t, n.updateRecovery(1, 0, 700, 700), "not held by recovery 0")
	_, err := n.initRecovery(1, stamp)
	wantError(t, err, "not older than recovery 1000")
	for _, recovery := range []uint64{stamp + 1, stamp + 2} {
		got, err := n.initRecovery(1, recovery)
		must(t, err)
		wantList(t, []uint64{uint64(got.GetState()), got.Block.GetGenStamp(), got.Block.GetNumBytes()}, uint64(hdfspb.ReplicaState_RBW), stamp, 700)
		_, err = n.initRecovery(1, recovery)
		wantError(t, err, "org.apache.hadoop.hdfs.protocol.RecoveryInProgressException")
	}
	n.wantBlock(1, data)
	wantStatus(t, n.dial().request(transfer.OpWriteBlock, resumeOp(1, streamingRecovery, stamp+3, 700, 700)), failure, "under recovery")
	wantError(t, n.updateRecovery(1, stamp+1, 700, 700), "not held by recovery 1001")
	wantError(t, n.updateRecovery(1, stamp+2, 600, 600), "700 bytes here, not 600")
	wantError(t, n.updateRecovery(1, stamp+2, 700, 701), "cannot be cut to 701")
	must(t, n.updateRecovery(1, stamp+2, 700, 700))
	n.open(resumeOp(1, appending, stamp+3, 700, 700))
}

func TestTruncate(t *testing.T) {
	a, b, _ := startApart(t)
	data := randomBytes(2000)
	for id, length := range []int{1, 511, 512, 513, 1536, 1999} {
		id := uint64(id)
		a.put(writeOp(id, crc32c, b), data)
		a.wantRecovered(truncateOrder(id, length, a, b), data[:length], a, b)
		a.open(resumeOp(id, appending, stamp+2, length, length, b)).finish(data, length)
		b.wantFinalized(id, stamp+2, crc32c, data)
	}
}

func TestTruncateAsACopy(t *testing.T) {
	a, b, _ := startApart(t)
	data := randomBytes(3 << 20)
	a.put(writeOp(1, crc32c, b), data)
	order := truncateOrder(1, 2<<20+100, a, b)
	order.TruncateBlock.BlockId = new(uint64(2))
	a.wantRecovered(order, data[:2<<20+100], a, b)
	b.wantFinalized(1, stamp, crc32c, data)
	b.open(resumeOp(1, appending, stamp+2, len(data), len(data)))
}

func TestTruncateSyncsEachStep(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	n.put(writeOp(1, crc32c), randomBytes(2000))
	_, err := n.initRecovery(1, stamp+1)
	must(t, err)
	n.disk.Take()
	must(t, n.updateRecovery(1, stamp+1, 2000, 700))
	const syncData, syncMeta = "sync blk_1", "sync blk_1_1000.meta"
	move := []string{"rename blk_1_1000.meta", "rename blk_1", "syncdir subdir0", "syncdir rbw"}
	cut := []string{"truncate blk_1_1000.meta", syncMeta, "write blk_1_1000.meta", syncMeta, "truncate blk_1", syncData}
	wantList(t, n.disk.Take(), slices.Concat(move, cut, []string{syncData, syncMeta}, move)...)
}

func TestTruncateDoesNotVouchForDamage(t *testing.T) {
	a, b, _ := startApart(t)
	data := randomBytes(2000)
	a.put(writeOp(1, crc32c, b), data)
	edit(t, b.path("finalized/subdir0/subdir0/blk_1"), func(b []byte) []byte { b[600]++; return b })
	a.wantRecovered(truncateOrder(1, 700, a, b), data[:700], a)
	a.awaitLog("block 1 is damaged")
}

func TestReaderOfATruncatedReplicaGetsNoBadChecksum(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	const size = 24 << 20 // more than the sockets can hold
	data := randomBytes(size)
	n.put(writeOp(1, crc32c), data)
	r := n.dial()
	wantStatus(t, r.request(transfer.OpReadBlock, readOp(1, 0, size)), success, "")
	n.lead(truncateOrder(1, size-100, n))
	n.open(resumeOp(1, appending, stamp+2, size-100, size-100)).finish(append(data[:size-100], make([]byte, 100)...), size-100)
	for p := new(transfer.Packet); p.Read(r.in) == nil; {
		must(t, crc32c.Verify(p.Data, p.Sums, p.Offset))
		if p.Last {
			t.Fatal("the read was of bytes from before and after the truncate")
		}
	}
	n.awaitLog("truncated while it was being read")
}

// The node dies at each disk operation of each change in turn. After a restart,
// a recovery must find every byte that had been acknowledged and was to be kept.
func TestCrashAtEachStep(t *testing.T) {
	data := randomBytes(2000)
	// rewrite runs a stage and the writes that follow, and returns the bytes acknowledged.
	rewrite := func(at stage) func(*node, uint64) int {
		return func(n *node, id uint64) int {
			w := n.dial()
			defer func() { must(t, w.conn.Close()) }()
			w.checksum = crc32c
			if w.request(transfer.OpWriteBlock, resumeOp(id, at, stamp+1, 1100, 1100)).GetStatus() != success || at == closeRecovery {
				return 1100
			}
			for _, span := range [][2]int{{1100, 1536}, {1536, 2000}, {2000, 2000}} {
				if w.send(transfer.Header{Offset: int64(span[0]), Last: span[0] == 2000}, data[span[0]:span[1]])[0] != success {
					return span[0]
				}
			}
			return 2000
		}
	}
	cut := func(n *node, id uint64) int {
		_, err := n.initRecovery(id, stamp+1)
		must(t, err)
		if err := n.updateRecovery(id, stamp+1, 1100, 700); err != nil && !strings.Contains(err.Error(), syscall.EIO.Error()) {
			t.Error(err)
		}
		return 700
	}
	for name, tc := range map[string]struct {
		finalized bool
		change    func(n *node, id uint64) (kept int)
	}{
		"append":             {true, rewrite(appending)},
		"streaming recovery": {false, rewrite(streamingRecovery)},
		"close recovery":     {false, rewrite(closeRecovery)},
		"truncate":           {true, cut},
		"block recovery":     {false, cut},
	} {
		t.Run(name, func(t *testing.T) {
			n := startNode(t, startNamenode(t), nil)
			for step, crashed := uint64(0), true; crashed; step++ {
				w := n.open(writeOp(step, crc32c))
				w.sendOK(transfer.Header{}, data[:1100])
				if tc.finalized {
					w.finish(data[:1100], 1100)
				}
				var ops atomic.Uint64
				n.disk.SetFault(func(op string) error {
					if !probing(op) && ops.Add(1) > step {
						return syscall.EIO
					}
					return nil
				})
				kept := tc.change(n, step)
				crashed = ops.Load() > step
				must(t, n.Close())
				n.disk.SetFault(nil)
				must(t, n.start())
				length := int(n.lead(recoveryOrder(step, stamp+2, n)).GetNewLength())
				if length < kept {
					t.Fatalf("a crash at step %d left %d of %d bytes", step, length, kept)
				}
				n.wantFinalized(step, stamp+2, crc32c, data[:length])
			}
		})
	}
}
