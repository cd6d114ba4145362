package dataserver

import (
	"context"
	"errors"
	"fmt"

	"herdfs/datanode/internal/replicas"
	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

// writeBlock joins a write pipeline: it opens the replica, has the next node do
// the same, answers for them all, and then receives the block.
func (s *Server) writeBlock(ctx context.Context, c *conn) (err error) {
	var req hdfspb.OpWriteBlock
	if err := transfer.ReadMessage(c.in, &req); err != nil {
		return c.refuse(err)
	}
	defer func() {
		if err != nil {
			err = fmt.Errorf("block %d: %w", int64(req.GetHeader().GetBaseHeader().GetBlock().GetBlockId()), err)
		}
	}()
	p := &pipeline{upstream: c}
	if p.checksum, err = transfer.ChecksumFromProto(req.GetRequestedChecksum()); err != nil {
		return c.refuse(err)
	}
	if p.writer, err = s.openWriter(&req, p.checksum); err != nil {
		return c.refuse(err)
	}
	defer func() { err = errors.Join(err, p.writer.Close()) }()
	if len(req.Targets) > 0 {
		if p.mirror, err = s.dialMirror(ctx, &req); err != nil {
			return c.refuse(err)
		}
		defer p.mirror.close()
	}
	if err := transfer.WriteMessage(c, &hdfspb.BlockOpResponse{Status: hdfspb.Status_SUCCESS.Enum(), FirstBadLink: new("")}); err != nil {
		return err
	}
	return p.run()
}

// openWriter does what the request's stage asks of the replica.
func (s *Server) openWriter(req *hdfspb.OpWriteBlock, checksum transfer.Checksum) (*replicas.Writer, error) {
	if req.GetHeader().GetClientName() == "" {
		return nil, unsupported("re-replication (a write without a client name)")
	}
	if stage := req.GetStage(); stage != hdfspb.OpWriteBlock_PIPELINE_SETUP_CREATE {
		return nil, unsupported("the write stage " + stage.String())
	}
	block := req.GetHeader().GetBaseHeader().GetBlock()
	pool, err := s.opts.Store.Pool(block.GetPoolId())
	if err != nil {
		return nil, err
	}
	// A client that lost a node while setting up asks again with a newer stamp.
	stamp := max(block.GetGenerationStamp(), req.GetLatestGenerationStamp())
	return pool.Create(int64(block.GetBlockId()), int64(stamp), checksum, replicas.Placement{
		StorageID: req.GetStorageId(),
		Type:      req.GetStorageType(),
		Size:      int64(block.GetNumBytes()),
	})
}
