package dataserver

import (
	"context"
	"errors"
	"fmt"

	"herdfs/datanode/internal/replicas"
	"herdfs/internal/blocklist"
	"herdfs/internal/blockserver"
	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

// maxTargets is twice the default of dfs.replication.max. Each target costs a connection and a
// copy of the request, and all may be on one node.
const maxTargets = 1024

// A write is a request to write a block, understood.
type write struct {
	*hdfspb.OpWriteBlock
	pool     *replicas.Pool
	checksum transfer.Checksum
	id       int64
	// A client that is setting up a pipeline again gives the block a newer stamp.
	oldStamp, newStamp int64
	size               int64 // that the replica is expected to reach
}

func (s *Server) writeBlock(ctx context.Context, c *blockserver.Conn, req *hdfspb.OpWriteBlock) error {
	block := req.GetHeader().GetBaseHeader().GetBlock()
	w := &write{OpWriteBlock: req, id: int64(block.GetBlockId()), oldStamp: int64(block.GetGenerationStamp()), size: int64(block.GetNumBytes())}
	w.newStamp = max(w.oldStamp, int64(req.GetLatestGenerationStamp()))
	if err := s.serveWrite(ctx, c, w); err != nil {
		return fmt.Errorf("block %d, %s: %w", w.id, req.GetStage(), err)
	}
	return nil
}

func (s *Server) serveWrite(ctx context.Context, c *blockserver.Conn, w *write) (err error) {
	if len(w.Targets) > maxTargets {
		return c.Refuse(fmt.Errorf("%w: the pipeline has %d further datanodes, and the limit is %d", transfer.ErrMalformed, len(w.Targets), maxTargets))
	}
	if w.checksum, err = transfer.ChecksumFromProto(w.GetRequestedChecksum()); err != nil {
		return c.Refuse(err)
	}
	if w.pool, err = s.opts.Store.Pool(w.GetHeader().GetBaseHeader().GetBlock().GetPoolId()); err != nil {
		return c.Refuse(err)
	}
	switch stage := w.GetStage(); {
	case w.GetHeader().GetClientName() == "":
		return s.receiveReplication(ctx, c, w)
	case stage == hdfspb.OpWriteBlock_TRANSFER_RBW:
		return receiveTransfer(c, w, blocklist.BeingWritten)
	case stage == hdfspb.OpWriteBlock_TRANSFER_FINALIZED:
		return receiveTransfer(c, w, blocklist.Finalized)
	case stage == hdfspb.OpWriteBlock_PIPELINE_CLOSE_RECOVERY:
		return s.recoverClose(ctx, c, w)
	default:
		return s.joinPipeline(ctx, c, w)
	}
}

// joinPipeline opens the replica, has the next node do the same, answers for them
// all, and then receives the block.
func (s *Server) joinPipeline(ctx context.Context, c *blockserver.Conn, w *write) (err error) {
	p := &pipeline{upstream: c, checksum: w.checksum, log: s.opts.Log}
	if p.writer, err = w.open(); err != nil {
		return c.Refuse(err)
	}
	defer func() { err = errors.Join(err, p.writer.Close()) }()
	if len(w.Targets) > 0 {
		if p.mirror, err = s.dialMirror(ctx, w.OpWriteBlock); err != nil {
			return c.Refuse(err)
		}
		defer p.mirror.Close()
	}
	defer s.writers.enrol(c)()
	if err := c.Accept(); err != nil {
		return err
	}
	return p.run()
}

// recoverClose ends a block whose pipeline broke with only the empty last packet
// to go. No packet follows.
func (s *Server) recoverClose(ctx context.Context, c *blockserver.Conn, w *write) error {
	if err := w.pool.Seal(w.claim(blocklist.Finalized, blocklist.BeingWritten)); err != nil {
		return c.Refuse(err)
	}
	if len(w.Targets) > 0 {
		m, err := s.dialMirror(ctx, w.OpWriteBlock)
		if err != nil {
			return c.Refuse(err)
		}
		m.Close()
	}
	return c.Accept()
}

// open does what the stage of a pipeline asks of the replica.
func (w *write) open() (*replicas.Writer, error) {
	var claim replicas.Claim
	switch stage := w.GetStage(); stage {
	case hdfspb.OpWriteBlock_PIPELINE_SETUP_CREATE:
		return w.pool.Create(w.id, w.newStamp, w.checksum, w.placement())
	case hdfspb.OpWriteBlock_PIPELINE_SETUP_APPEND:
		claim = w.claim(blocklist.Finalized)
	case hdfspb.OpWriteBlock_PIPELINE_SETUP_APPEND_RECOVERY:
		claim = w.claim(blocklist.Finalized, blocklist.BeingWritten)
	case hdfspb.OpWriteBlock_PIPELINE_SETUP_STREAMING_RECOVERY:
		claim = w.claim(blocklist.BeingWritten)
		claim.MaxLength = int64(w.GetMaxBytesRcvd())
	default:
		return nil, fmt.Errorf("%w: no write begins at the stage %s", transfer.ErrMalformed, stage)
	}
	return w.pool.Reopen(claim, w.checksum.ChunkSize, w.size)
}

// claim is for a replica of exactly the length that the client knows.
func (w *write) claim(states ...blocklist.State) replicas.Claim {
	length := int64(w.GetMinBytesRcvd())
	return replicas.Claim{ID: w.id, States: states, OldStamp: w.oldStamp, NewStamp: w.newStamp, MinLength: length, MaxLength: length}
}

func (w *write) placement() replicas.Placement {
	return replicas.Placement{StorageID: w.GetStorageId(), Type: w.GetStorageType(), Size: w.size}
}
