package dataserver

import (
	"cmp"
	"fmt"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/datanode/internal/replicas"
	"herdfs/internal/blockserver"
	"herdfs/internal/hdfspb"
	"herdfs/internal/panics"
	"herdfs/internal/transfer"
)

// maxUnacked bounds the packets that await an ack. Clients stop at 80 or so.
const maxUnacked = 512

// maxStep is the longest that the receiver waits for an ack itself. Meanwhile it forwards no
// heartbeats, and without those a mirror that runs Apache's code would hang up before it had
// named the silent node beyond it. The client would then drop the wrong one.
const maxStep = 500 * time.Millisecond

// pipeline is this node's part in writing one block.
//
// The receiver verifies each packet, forwards it, stores it and gives a receipt;
// forwarding comes first so that all the nodes' disks work at once. The responder
// pairs each receipt with the mirror's ack and answers upstream. An ack thus
// means that the packet is on every node from here on. The first ack that holds
// an error is the last.
//
// Packets that arrive together share each of those steps, and its system calls.
//
// Waking another goroutine costs more than storing a small packet. So the receiver is the
// responder too, unless that would hold up packets: if there is a mirror to wait for, and
// either that is slow or the writer sends on without waiting for acks.
type pipeline struct {
	upstream *blockserver.Conn
	mirror   *mirror // nil at the end of the pipeline
	writer   *replicas.Writer
	checksum transfer.Checksum // the client's
	log      logrus.FieldLogger

	overlapping bool          // the responder must go apart, and stay so
	failed      chan struct{} // closed if the responder then fails

	// The receiver's scratch.
	parts [][]byte
	sums  []byte
	// The responder's scratch, and the acks that it has yet to send.
	replies []hdfspb.Status
	acks    []byte
}

// receipt is what became of a packet on this node.
type receipt struct {
	seqno int64
	end   int64 // of its data in the block
	err   error
	more  bool // the next packet is stored too, so its receipt follows at once
}

func (p *pipeline) run() (failure error) {
	p.failed = make(chan struct{})
	var apart *responder
	p.receive(func(r receipt) bool {
		if p.inStep() && r.err == nil && !p.mirror.AwaitInput(maxStep) {
			p.overlapping = true
		}
		if !p.overlapping {
			failure = p.contain(func() error { return p.respond(r) })
			return failure == nil
		}
		if apart == nil {
			apart = p.startResponder()
		}
		select {
		case apart.receipts <- r:
			return true
		case <-p.failed:
			return false
		}
	})
	if apart != nil {
		return apart.finish()
	}
	return failure
}

// A responder works in a goroutine of its own.
type responder struct {
	receipts chan receipt
	done     sync.WaitGroup
	failure  error
	cut      *time.Timer // set after a failure
}

func (p *pipeline) startResponder() *responder {
	apart := &responder{receipts: make(chan receipt, maxUnacked)}
	apart.done.Go(func() {
		for r := range apart.receipts {
			if apart.failure = p.contain(func() error { return p.respond(r) }); apart.failure != nil {
				// The receiver may be blocked on either socket. Upstream must stay open
				// long enough to read the ack.
				close(p.failed)
				p.mirror.Close()
				apart.cut = time.AfterFunc(blockserver.LingerTime, p.upstream.Close)
				return
			}
		}
	})
	return apart
}

// finish is for when the receiver has ended. It waits until every receipt is answered, or one fails.
func (r *responder) finish() error {
	close(r.receipts)
	if r.done.Wait(); r.cut != nil {
		r.cut.Stop()
	}
	return r.failure
}

// inStep reports whether the receiver waits for the mirror's acks itself.
func (p *pipeline) inStep() bool { return p.mirror != nil && !p.overlapping }

// contain has a panic on either side break the pipeline as any failure does.
func (p *pipeline) contain(work func() error) error {
	return panics.Contain(p.log, "data transfer", work)
}

// receive takes packets until the last one, or a failure. Deliver reports whether the responder
// wants more receipts.
func (p *pipeline) receive(deliver func(receipt) bool) {
	batch := getBatch()
	defer putBatch(batch)
	err := p.contain(func() error {
		for {
			err := batch.Read(p.upstream.In)
			select {
			case <-p.failed:
				return nil
			default:
			}
			if err != nil || !p.take(batch, deliver) {
				return err
			}
			if batch.Packets[len(batch.Packets)-1].Last {
				p.upstream.Unread(batch.Rest())
				return nil
			}
		}
	})
	if err != nil {
		deliver(receipt{seqno: transfer.UnknownSeqno, err: err})
	}
}

// take does this node's part for a batch, and reports whether the pipeline still stands.
func (p *pipeline) take(batch *transfer.Batch, deliver func(receipt) bool) bool {
	if p.inStep() && (len(batch.Packets) > 1 || len(batch.Rest()) > 0) {
		p.overlapping = true
	}
	sound, fault := p.verify(batch.Packets)
	forwarded := p.forward(batch.Bytes(sound))
	for rest := batch.Packets[:sound]; len(rest) > 0; {
		run := rest[:p.runLength(rest)]
		if err := p.store(run, forwarded); err != nil {
			deliver(receipt{seqno: run[0].Seqno, err: err})
			return false
		}
		for i := range run {
			if !deliver(receipt{seqno: run[i].Seqno, end: run[i].End(), more: i+1 < len(run)}) {
				return false
			}
		}
		rest = rest[len(run):]
	}
	if fault != nil {
		deliver(receipt{seqno: batch.Packets[sound].Seqno, err: fault})
	}
	return fault == nil && forwarded
}

// verify returns how many packets are sound, and what is wrong with the next.
//
// It passes a packet that has no checksums. Hadoop's client sends none for the only
// replica of a LAZY_PERSIST file, whatever it announced.
func (p *pipeline) verify(packets []transfer.Packet) (sound int, _ error) {
	for i, packet := range packets {
		if len(packet.Sums) == 0 {
			continue
		}
		if err := p.checksum.Verify(packet.Data, packet.Sums, packet.Offset); err != nil {
			return i, err
		}
	}
	return len(packets), nil
}

// forward reports whether packets are on their way, if they have further to go. The
// reason why not is left to the responder, which may yet read it in an ack.
func (p *pipeline) forward(packets []byte) bool {
	if p.mirror == nil || len(packets) == 0 {
		return true
	}
	_, err := p.mirror.Write(packets)
	return err == nil
}

// runLength returns how many of the first packets can be stored as one. Each must bring the very
// chunks and checksums that come next in the replica, and ask for nothing more. Failing that, a
// packet is stored alone.
func (p *pipeline) runLength(packets []transfer.Packet) int {
	n, next := 0, p.writer.Length()
	for _, packet := range packets {
		extends := packet.Offset == next && next == p.checksum.ChunkStart(next) && len(packet.Sums) > 0
		if !extends || packet.Sync || packet.Last || p.writer.Checksum() != p.checksum {
			break
		}
		n, next = n+1, packet.End()
	}
	return max(n, 1)
}

// store writes a run of packets, and finalizes the replica after the last of the block unless
// the pipeline is known to be broken.
func (p *pipeline) store(run []transfer.Packet, forwarded bool) error {
	if len(run) > 1 {
		p.parts, p.sums = p.parts[:0], p.sums[:0]
		for _, packet := range run {
			p.parts, p.sums = append(p.parts, packet.Data), append(p.sums, packet.Sums...)
		}
		return p.writer.Extend(p.parts, p.sums)
	}
	packet, sums := &run[0], run[0].Sums
	if stored := p.writer.Checksum(); stored != p.checksum || len(sums) == 0 {
		// The client sent none, or appends with another algorithm than the block was begun with.
		p.sums = stored.Append(p.sums[:0], packet.Data)
		sums = p.sums
	}
	if err := p.writer.Write(packet.Offset, packet.Data, sums); err != nil {
		return err
	}
	switch {
	case packet.Last && forwarded:
		return p.writer.Finalize(packet.Sync)
	case packet.Sync:
		return p.writer.Sync()
	default:
		return nil
	}
}

// respond sends the ack of one packet, and returns the failure that it reports. If the next ack
// is at hand, this one goes with that.
func (p *pipeline) respond(r receipt) (failure error) {
	p.replies = append(p.replies[:0], blockserver.StatusOf(r.err))
	if r.err != nil {
		failure = fmt.Errorf("receiving a packet: %w", r.err)
	} else if p.mirror != nil {
		var downstream []hdfspb.Status
		downstream, failure = p.mirror.await(r.seqno)
		p.replies = append(p.replies, downstream...)
		if p.inStep() && p.upstream.HasInput() {
			p.overlapping = true
		}
	}
	p.acks = transfer.AppendAck(p.acks, r.seqno, p.replies)
	if failure == nil {
		p.writer.Acked(r.end) // first, so that a client that has the ack can read the bytes
		if r.more && (p.mirror == nil || p.mirror.In.Buffered() > 0) {
			return nil
		}
	}
	_, err := p.upstream.Write(p.acks)
	p.acks = p.acks[:0]
	return cmp.Or(failure, err)
}

var batches = sync.Pool{New: func() any { return new(transfer.Batch) }}

func getBatch() *transfer.Batch { return batches.Get().(*transfer.Batch) }

func putBatch(b *transfer.Batch) {
	if b.Reset(); b.Cap() <= maxPooledPacket {
		batches.Put(b)
	}
}
