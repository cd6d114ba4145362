package blockio

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

// A Reader reads a range of a block from one server. It hands over no byte before that
// has passed its checksum; a mismatch is an error that wraps [transfer.ErrChecksum].
type Reader struct {
	ctx      context.Context
	client   *Client
	addr     string
	blockID  int64
	checksum transfer.Checksum

	conn   *conn // nil once the range has arrived
	packet *transfer.Packet
	// The server sends whole chunks, so next may begin before start, and finish after end.
	start, end int64
	next       int64  // offset of the next packet
	ready      []byte // in packet: verified, and not yet read
	err        error  // for when ready is empty
}

// Read begins to read length bytes of a block, from offset on.
func (c *Client) Read(ctx context.Context, addr string, b Block, offset, length int64) (*Reader, error) {
	r := &Reader{ctx: ctx, client: c, addr: addr, blockID: b.ID, start: offset, end: offset + length}
	req := &hdfspb.OpReadBlock{Header: c.header(b), Offset: new(uint64(offset)), Len: new(uint64(length))}
	cn, resp, err := c.query(ctx, addr, req.Header.BaseHeader, transfer.OpReadBlock, req)
	if err != nil {
		return nil, r.explain(err)
	}
	info := resp.GetReadOpChecksumInfo()
	r.next = int64(info.GetChunkOffset())
	r.checksum, err = transfer.ChecksumFromProto(info.GetChecksum())
	if err == nil && r.next != r.checksum.ChunkStart(offset) {
		err = fmt.Errorf("a read at offset %d begins at %d", offset, r.next)
	}
	if err != nil {
		cn.close()
		return nil, r.explain(fmt.Errorf("%w: %w", transfer.ErrMalformed, err))
	}
	r.conn, r.packet = cn, getPacket()
	return r, nil
}

// ReadFull fills p from a block, from offset on, and returns how the block is summed.
func (c *Client) ReadFull(ctx context.Context, addr string, b Block, offset int64, p []byte) (transfer.Checksum, error) {
	r, err := c.Read(ctx, addr, b, offset, int64(len(p)))
	if err != nil {
		return transfer.Checksum{}, err
	}
	defer r.Close()
	_, err = io.ReadFull(r, p)
	return r.checksum, err
}

// Checksum returns how the block is summed.
func (r *Reader) Checksum() transfer.Checksum { return r.checksum }

// Read implements [io.Reader].
func (r *Reader) Read(p []byte) (int, error) {
	b, err := r.Next(len(p))
	return copy(p, b), err
}

// Next is Read without the copy. It returns at most limit bytes, which are good until the
// next call of any method.
func (r *Reader) Next(limit int) ([]byte, error) {
	for len(r.ready) == 0 {
		if r.err != nil {
			return nil, r.err
		}
		if r.next >= r.end {
			r.err = io.EOF
		} else if err := r.receive(); err != nil {
			r.err = r.explain(err)
		}
	}
	b := r.ready[:min(limit, len(r.ready))]
	r.ready = r.ready[len(b):]
	return b, nil
}

// receive makes the next packet's share of the range ready.
func (r *Reader) receive() error {
	p := r.packet
	if err := p.Read(r.conn.in); err != nil {
		return err
	}
	if p.Offset != r.next || len(p.Data) == 0 {
		return fmt.Errorf("%w: %d bytes came for offset %d, when offset %d was due", transfer.ErrMalformed, len(p.Data), p.Offset, r.next)
	}
	if err := r.checksum.Verify(p.Data, p.Sums, p.Offset); err != nil {
		return err
	}
	r.next += int64(len(p.Data))
	from, to := max(p.Offset, r.start), min(r.next, r.end)
	if from < to {
		r.ready = p.Data[from-p.Offset : to-p.Offset]
	}
	if r.next >= r.end {
		r.finish()
	}
	return nil
}

// finish takes the empty packet that ends a read, and answers it, which frees the
// connection for another. The range is here, so a failure costs only the connection.
func (r *Reader) finish() {
	cn, last := r.conn, getPacket()
	defer putPacket(last)
	r.conn = nil
	status := hdfspb.Status_CHECKSUM_OK
	if r.checksum.Algorithm == transfer.Null {
		status = hdfspb.Status_SUCCESS
	}
	if last.Read(cn.in) != nil || !last.Last || transfer.WriteMessage(cn, &hdfspb.ClientReadStatus{Status: &status}) != nil {
		cn.close()
		return
	}
	r.client.release(cn)
}

func (r *Reader) explain(err error) error {
	return cmp.Or(context.Cause(r.ctx), fmt.Errorf("reading block %d from %s: %w", r.blockID, r.addr, err))
}

// Close ends the read. It may be called more than once.
func (r *Reader) Close() {
	if r.conn != nil {
		r.conn.close()
	}
	if r.packet != nil {
		putPacket(r.packet)
	}
	r.conn, r.packet, r.ready, r.err = nil, nil, nil, fs.ErrClosed
}

// Digest returns the MD5 of the checksums that a server keeps for a block's first
// b.Length bytes, and what kind they are.
func (c *Client) Digest(ctx context.Context, addr string, b Block) (*hdfspb.OpBlockChecksumResponse, error) {
	req := &hdfspb.OpBlockChecksum{Header: b.header()}
	cn, resp, err := c.query(ctx, addr, req.Header, transfer.OpBlockChecksum, req)
	if err == nil {
		c.release(cn)
		if resp.ChecksumResponse == nil {
			err = errors.New("the answer has no digest")
		}
	}
	if err != nil {
		return nil, cmp.Or(context.Cause(ctx), fmt.Errorf("summing block %d on %s: %w", b.ID, addr, err))
	}
	return resp.ChecksumResponse, nil
}
