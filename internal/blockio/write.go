package blockio

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"slices"

	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

const (
	// packetSize is the data in a full packet, chunk size permitting.
	packetSize = 128 << 10
	// window is how many packets may await their acks. It is 5 MiB, as in Hadoop.
	window = 40
)

// Write describes the writing of one block.
type Write struct {
	// Block's length is what its replicas hold already: zero for a new block.
	Block    Block
	Replicas []Replica // the pipeline, in order
	Checksum transfer.Checksum
	// Size is the length that the block may reach, for which datanodes reserve room.
	Size int64
	// Namenode lets the write outlive its datanodes. If it is nil, the first to fail ends
	// the write with a [*NodeError].
	Namenode Namenode
}

// A Writer writes a block through a pipeline. It keeps each packet until every datanode
// has acknowledged it, so that it can send it again through a mended pipeline. A method
// that fails has ended the write, and all return that error from then on.
//
// A Writer is for one goroutine, and must be ended by Finish or Abort.
type Writer struct {
	ctx    context.Context
	client *Client
	spec   Write // as it now stands: Block.Length is what has been acknowledged
	pipe   *pipeline
	err    error

	// buffer holds the block's bytes from offset on: what has not been sent, after what a
	// flush has sent of an incomplete chunk. That goes again, under the chunk's new checksum.
	buffer  []byte
	offset  int64
	sent    int64 // the end of the data that has gone into packets
	seqno   int64 // of the next packet
	unacked []*transfer.Packet
}

// Create begins a new block. If a datanode will not take it the error is a [*NodeError],
// and the caller should abandon the block for one that avoids that node.
func (c *Client) Create(ctx context.Context, spec Write) (*Writer, error) {
	w, err := c.newWriter(ctx, spec)
	if err != nil {
		return nil, err
	}
	if failure := w.connect(hdfspb.OpWriteBlock_PIPELINE_SETUP_CREATE, w.spec.Block); failure != nil {
		return nil, w.fail(failure)
	}
	return w, nil
}

// Append reopens a finalized block under a new stamp. It needs spec.Namenode.
func (c *Client) Append(ctx context.Context, spec Write) (*Writer, error) {
	w, err := c.newWriter(ctx, spec)
	if err != nil {
		return nil, err
	}
	failure, err := w.restamp(hdfspb.OpWriteBlock_PIPELINE_SETUP_APPEND)
	if failure != nil {
		err = w.mend(hdfspb.OpWriteBlock_PIPELINE_SETUP_APPEND_RECOVERY, failure)
	}
	if err != nil {
		return nil, w.fail(err)
	}
	return w, nil
}

func (c *Client) newWriter(ctx context.Context, spec Write) (*Writer, error) {
	spec.Replicas = slices.Clone(spec.Replicas)
	w := &Writer{ctx: ctx, client: c, spec: spec, offset: spec.Block.Length, sent: spec.Block.Length}
	if len(spec.Replicas) == 0 {
		return nil, w.fail(ErrNoReplicas)
	}
	return w, nil
}

// connect sets up a pipeline, whose replicas are to take the stamp of next.
func (w *Writer) connect(stage hdfspb.OpWriteBlock_BlockConstructionStage, next Block) *NodeError {
	named := w.spec.Block
	named.Length, named.Token = w.spec.Size, next.Token
	req := &hdfspb.OpWriteBlock{
		Header: w.client.header(named), Stage: &stage, RequestedChecksum: w.spec.Checksum.Proto(),
		MinBytesRcvd: new(uint64(w.spec.Block.Length)), MaxBytesRcvd: new(uint64(w.sent)), LatestGenerationStamp: new(uint64),
	}
	if next.Stamp != named.Stamp {
		*req.LatestGenerationStamp = uint64(next.Stamp)
	}
	cn, failure := w.client.connect(w.ctx, w.spec.Replicas, req)
	if failure == nil {
		w.pipe = startPipeline(cn, w.spec.Replicas, w.client.opts.Timeout/2)
	}
	return failure
}

// Block returns the block by its present stamp, with the length that is acknowledged.
func (w *Writer) Block() Block { return w.spec.Block }

// Len returns the block's length with all that has been written.
func (w *Writer) Len() int64 { return w.offset + int64(len(w.buffer)) }

// Write implements [io.Writer]. It waits only while the pipeline is full.
func (w *Writer) Write(p []byte) (int, error) {
	n := 0
	for w.err == nil && n < len(p) {
		full := w.fullPacket()
		data := p[n:min(len(p), n+full-len(w.buffer))]
		n += len(data)
		if len(data) < full {
			w.buffer = append(w.buffer, data...)
			data = w.buffer
		}
		if len(data) == full {
			w.send(transfer.Header{Offset: w.offset}, data)
			w.buffer, w.offset = w.buffer[:0], w.offset+int64(full)
		}
	}
	return n, w.err
}

// fullPacket returns how much data the packet at w.offset can take. If an append has
// begun in mid-chunk, datanodes want that chunk finished in a packet of its own.
func (w *Writer) fullPacket() int {
	c := w.spec.Checksum
	if used := int(w.offset - c.ChunkStart(w.offset)); used > 0 {
		return c.ChunkSize - used
	}
	return max(int(c.ChunkStart(packetSize)), c.ChunkSize)
}

// Flush returns once every datanode has what was written, and new readers can see it. If
// sync is set, it is on their disks too.
func (w *Writer) Flush(sync bool) error {
	if w.err == nil && (w.Len() > w.sent || sync) {
		w.send(transfer.Header{Offset: w.offset, Sync: sync}, w.buffer)
		whole := max(0, w.spec.Checksum.ChunkStart(w.Len())-w.offset)
		w.buffer, w.offset = slices.Delete(w.buffer, 0, int(whole)), w.offset+whole
	}
	w.await(0)
	return w.err
}

// Finish ends the block, and returns once every datanode has finalized it: if sync is
// set, on its disk.
func (w *Writer) Finish(sync bool) error {
	// The last packet goes alone, so that a pipeline that breaks on it has all the data.
	if w.Flush(sync) == nil {
		w.send(transfer.Header{Offset: w.Len(), Last: true, Sync: sync}, nil)
		w.await(0)
	}
	err := w.err
	w.Abort()
	return err
}

// Abort hangs up, and leaves the replicas as they are. After Finish it does nothing.
func (w *Writer) Abort() {
	w.hangUp()
	w.forget()
	w.err = cmp.Or(w.err, fs.ErrClosed)
}

// send makes a packet and sends it, once the window has room.
func (w *Writer) send(h transfer.Header, data []byte) {
	if w.await(window - 1); w.err != nil {
		return
	}
	h.Seqno = w.seqno
	p := newPacket(h, w.spec.Checksum, data)
	w.seqno, w.sent, w.unacked = w.seqno+1, h.Offset+int64(len(data)), append(w.unacked, p)
	w.pipe.send(p)
}

// await takes the acks that have come, and waits for more until at most limit packets
// lack one. It mends the pipeline if that has broken.
func (w *Writer) await(limit int) {
	for w.err == nil && (len(w.unacked) > limit || len(w.unacked) > 0 && len(w.pipe.acks) > 0) {
		if failure := w.takeAck(); failure != nil {
			if err := w.resume(failure); err != nil {
				w.err = w.fail(err)
			}
		}
	}
}

func (w *Writer) takeAck() *NodeError {
	seqno, ok := <-w.pipe.acks
	if !ok {
		return w.pipe.failure
	}
	p := w.unacked[0]
	if seqno != p.Seqno {
		return &NodeError{w.spec.Replicas[0], fmt.Errorf("%w: packet %d was acknowledged, when %d was due", transfer.ErrMalformed, seqno, p.Seqno)}
	}
	w.spec.Block.Length = p.Offset + int64(len(p.Data))
	w.unacked = slices.Delete(w.unacked, 0, 1)
	putPacket(p)
	return nil
}

// fail ends the write, and returns the error for its caller.
func (w *Writer) fail(err error) error {
	w.hangUp()
	w.forget()
	return cmp.Or(context.Cause(w.ctx), fmt.Errorf("writing block %d: %w", w.spec.Block.ID, err))
}

func (w *Writer) hangUp() {
	if w.pipe != nil {
		w.pipe.close()
		w.pipe = nil
	}
}

func (w *Writer) forget() {
	for _, p := range w.unacked {
		putPacket(p)
	}
	w.unacked = nil
}
