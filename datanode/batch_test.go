package datanode_test

import (
	"bytes"
	"errors"
	"strings"
	"syscall"
	"testing"

	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

// together returns the packets of some spans of data, which are to arrive at once.
func (c *client) together(data []byte, spans ...[2]int) (wire []byte) {
	for _, span := range spans {
		wire = append(wire, c.packet(transfer.Header{Offset: int64(span[0]), Last: span[0] == len(data)}, data[span[0]:span[1]]).Bytes()...)
	}
	return wire
}

func (c *client) wantAck(seqno int64, replies ...hdfspb.Status) {
	c.t.Helper()
	ack := c.ack()
	wantList(c.t, []int64{ack.GetSeqno()}, seqno)
	wantList(c.t, ack.Reply, replies...)
}

func TestPacketsThatArriveTogether(t *testing.T) {
	a, b, c := startThree(t)
	b.opts.Disk = nil // so that one node writes several parts with one call
	must(t, b.Close())
	must(t, b.start())
	data := randomBytes(5000)
	spans := [][2]int{{0, 512}, {512, 1536}, {1536, 1600}, {1536, 2048}, {2048, 2048}, {2048, 2560}, {0, 512}, {2560, 3072}, {3072, 5000}, {5000, 5000}}
	w := a.open(writeOp(1, crc32c, b, c))
	a.disk.Take()
	request := bytes.NewBuffer(w.together(data, spans...))
	must(t, transfer.WriteRequest(request, transfer.OpReadBlock, readOp(1, 0, len(data))))
	w.raw(request.Bytes())
	for seqno := range int64(len(spans)) {
		w.wantAck(seqno+1, success, success, success)
	}
	if _, got := w.chunks(w.response()); !bytes.Equal(got, data) {
		t.Error("a request that came with the last packet read other bytes")
	}
	for _, n := range []*node{a, b, c} {
		n.wantFinalized(1, stamp, crc32c, data)
	}
	if ops := strings.Join(a.disk.Take(), ", "); strings.Count(ops, "write blk_1_1000.meta") >= 7 {
		t.Errorf("no packets shared a write: %s", ops)
	}
}

func TestAFaultAmongPacketsThatArriveTogether(t *testing.T) {
	a, b, _ := startThree(t)
	data := randomBytes(2048)
	spans := [][2]int{{0, 512}, {512, 1024}, {1024, 1536}, {1536, 2048}}
	w := a.open(writeOp(1, crc32c, b))
	wire := w.together(data, spans...)
	wire[len(wire)*3/4-1]++
	w.raw(wire)
	w.wantAck(1, success, success)
	w.wantAck(2, success, success)
	w.wantAck(3, hdfspb.Status_ERROR_CHECKSUM)
	for _, n := range []*node{a, b} {
		n.wantVisible(1024)
		wantStatus(t, n.dial().request(transfer.OpReadBlock, readOp(1, 0, 1025)), failure, "which has 1024 here")
	}

	w = a.open(writeOp(2, crc32c, b))
	b.disk.FailOn("write blk_2_1000.meta", syscall.EIO)
	w.raw(w.together(data, spans...))
	w.wantAck(1, success, failure)
}

// openWithMirror sets up a pipeline of two nodes, of which the test plays the second.
func openWithMirror(t *testing.T) (w, mirror *client) {
	n := startNode(t, startNamenode(t), nil)
	l, id := listenAsDatanode(t)
	op := writeOp(1, crc32c, n)
	op.Targets[0].Id = id
	w = n.dial()
	w.checksum = crc32c
	must(t, transfer.WriteRequest(w.conn, transfer.OpWriteBlock, op))
	conn, err := l.Accept()
	must(t, err)
	mirror = newClient(t, conn)
	_, err = transfer.ReadOp(mirror.in)
	must(t, errors.Join(err, transfer.ReadMessage(mirror.in, op), transfer.WriteMessage(conn, &hdfspb.BlockOpResponse{Status: success.Enum()})))
	wantStatus(t, w.response(), success, "")
	return w, mirror
}

func TestHeartbeatsReachAMirrorThatOwesAnAck(t *testing.T) {
	w, mirror := openWithMirror(t)
	var got transfer.Packet
	w.raw(w.packet(transfer.Header{}, []byte("data")).Bytes())
	must(t, got.Read(mirror.in))
	w.raw(w.packet(transfer.Header{Seqno: transfer.HeartbeatSeqno}, nil).Bytes())
	must(t, got.Read(mirror.in))
	wantList(t, []int64{got.Seqno}, transfer.HeartbeatSeqno)
	for _, seqno := range []int64{1, transfer.HeartbeatSeqno} {
		mirror.raw(transfer.AppendAck(nil, seqno, []hdfspb.Status{success}))
		w.wantAck(seqno, success, success)
	}
}

func TestAWriterThatSendsAheadWaitsForNoAck(t *testing.T) {
	w, mirror := openWithMirror(t)
	data := randomBytes(5000)
	send := func(i int) { w.raw(w.together(data, [2]int{512 * i, 512 * (i + 1)})) }
	forwarded := func() { must(t, new(transfer.Packet).Read(mirror.in)) }
	ack := func(seqno int64) {
		mirror.raw(transfer.AppendAck(nil, seqno, []hdfspb.Status{success}))
		w.wantAck(seqno, success, success)
	}
	send(0)
	forwarded()
	send(1) // by which the node learns that this writer does not wait
	ack(1)
	forwarded()
	for i := 2; i < 5; i++ {
		send(i)
		forwarded()
	}
	for seqno := int64(2); seqno <= 5; seqno++ {
		ack(seqno)
	}
}
