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

// pipeline is this node's part in writing one block.
//
// The receiver verifies each packet, forwards it, stores it and queues a receipt;
// forwarding comes first so that all the nodes' disks work at once. The responder
// pairs each receipt with the mirror's ack and answers upstream. An ack thus
// means that the packet is on every node from here on. The first ack that holds
// an error is the last.
type pipeline struct {
	upstream *blockserver.Conn
	mirror   *mirror // nil at the end of the pipeline
	writer   *replicas.Writer
	checksum transfer.Checksum // the client's
	sums     []byte            // scratch
	log      logrus.FieldLogger
}

// receipt is what became of a packet on this node.
type receipt struct {
	seqno int64
	end   int64 // of its data in the block
	err   error
}

func (p *pipeline) run() error {
	receipts := make(chan receipt, maxUnacked)
	failed := make(chan struct{})
	var receiver sync.WaitGroup
	defer receiver.Wait()
	receiver.Go(func() {
		defer close(receipts)
		if err := p.contain(func() error { p.receive(receipts, failed); return nil }); err != nil {
			select {
			case receipts <- receipt{seqno: transfer.UnknownSeqno, err: err}:
			case <-failed:
			}
		}
	})

	for r := range receipts {
		if err := p.contain(func() error { return p.respond(r) }); err != nil {
			// The receiver may be blocked on either socket. Upstream must stay open
			// long enough to read the ack.
			close(failed)
			if p.mirror != nil {
				p.mirror.Close()
			}
			cut := time.AfterFunc(blockserver.LingerTime, p.upstream.Close)
			receiver.Wait()
			cut.Stop()
			return err
		}
	}
	return nil
}

// contain has a panic on either side break the pipeline as any failure does.
func (p *pipeline) contain(work func() error) error {
	return panics.Contain(p.log, "data transfer", work)
}

// receive takes packets until the last one, or a failure.
func (p *pipeline) receive(receipts chan<- receipt, failed <-chan struct{}) {
	packet := getPacket()
	defer putPacket(packet)
	for {
		r := receipt{seqno: transfer.UnknownSeqno, err: packet.Read(p.upstream.In)}
		select {
		case <-failed:
			return
		default:
		}
		forwarded := false
		if r.err == nil {
			r.seqno, r.end = packet.Seqno, packet.Offset+int64(len(packet.Data))
			r.err = p.verify(packet)
		}
		if r.err == nil {
			forwarded = p.forward(packet)
			r.err = p.store(packet, forwarded)
		}
		select {
		case receipts <- r:
		case <-failed:
			return
		}
		if r.err != nil || !forwarded || packet.Last {
			return
		}
	}
}

// verify passes a packet that has no checksums. Hadoop's client sends none for the only
// replica of a LAZY_PERSIST file, whatever it announced.
func (p *pipeline) verify(packet *transfer.Packet) error {
	if len(packet.Sums) == 0 {
		return nil
	}
	return p.checksum.Verify(packet.Data, packet.Sums, packet.Offset)
}

// forward reports whether the packet is on its way, if it has further to go. The
// reason why not is left to the responder, which may yet read it in an ack.
func (p *pipeline) forward(packet *transfer.Packet) bool {
	if p.mirror == nil {
		return true
	}
	_, err := p.mirror.Write(packet.Bytes())
	return err == nil
}

// store writes a packet, and finalizes the replica after the last unless the
// pipeline is known to be broken.
func (p *pipeline) store(packet *transfer.Packet, forwarded bool) error {
	sums := packet.Sums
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

// respond sends the ack of one packet, and returns the failure that it reports.
func (p *pipeline) respond(r receipt) error {
	ack := &hdfspb.PipelineAck{Seqno: &r.seqno, Reply: []hdfspb.Status{blockserver.StatusOf(r.err)}}
	var failure error
	if r.err != nil {
		failure = fmt.Errorf("receiving a packet: %w", r.err)
	} else if p.mirror != nil {
		var downstream []hdfspb.Status
		downstream, failure = p.mirror.await(r.seqno)
		ack.Reply = append(ack.Reply, downstream...)
	}
	if failure == nil {
		p.writer.Acked(r.end) // first, so that a client that has the ack can read the bytes
	}
	return cmp.Or(failure, transfer.WriteMessage(p.upstream, ack))
}
