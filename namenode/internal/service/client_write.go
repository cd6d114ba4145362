package service

import (
	"context"
	"slices"

	"herdfs/internal/hdfspb"
	"herdfs/internal/tokens"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/namespace"
	"herdfs/namenode/internal/placement"
)

func (s clientService) create(ctx context.Context, c caller, req *hdfspb.CreateRequest) (*hdfspb.CreateResponse, error) {
	file, err := newFile(c, req)
	if err != nil {
		return nil, err
	}
	status, err := s.namespace.Create(ctx, c.user, file)
	if err != nil {
		return nil, err
	}
	return withStatus(new(hdfspb.CreateResponse), status, nil)
}

func newFile(c caller, req *hdfspb.CreateRequest) (namespace.NewFile, error) {
	has := func(flag hdfspb.CreateFlag) bool { return req.GetCreateFlag()&uint32(flag) != 0 }
	if policy := req.GetEcPolicyName(); policy != "" {
		if err := checkReplicated(policy); err != nil {
			return namespace.NewFile{}, err
		}
	}
	policy, err := policyOfNewFile(req.GetStoragePolicy(), has(hdfspb.CreateFlag_LAZY_PERSIST))
	return namespace.NewFile{
		Path:         req.GetSrc(),
		Holder:       c.holder(req.GetClientName()),
		Machine:      c.ip(),
		Modes:        modesOf(req.GetMasked(), req.GetUnmasked()),
		Policy:       policy,
		Replication:  int64(req.GetReplication()),
		BlockSize:    int64(req.GetBlockSize()),
		Create:       has(hdfspb.CreateFlag_CREATE),
		Overwrite:    has(hdfspb.CreateFlag_OVERWRITE),
		CreateParent: req.GetCreateParent(),
	}, err
}

func (s clientService) addBlock(ctx context.Context, c caller, req *hdfspb.AddBlockRequest) (*hdfspb.AddBlockResponse, error) {
	previous, err := s.blockRef(req.GetPrevious())
	if err != nil {
		return nil, err
	}
	wish := placement.Request{
		Excluded:   uuids(req.GetExcludeNodes()),
		Favored:    req.GetFavoredNodes(),
		AvoidLocal: slices.Contains(req.GetFlags(), hdfspb.AddBlockFlag_NO_LOCAL_WRITE),
	}
	if !slices.Contains(req.GetFlags(), hdfspb.AddBlockFlag_IGNORE_CLIENT_LOCALITY) {
		wish.Writer = s.locate(ctx, c)
	}
	writer := c.writer(req, req.GetClientName())
	added, err := s.namespace.AddBlock(ctx, writer, previous, s.placer(wish))
	if err != nil {
		return nil, err
	}
	if err := s.nodes.Learn(ctx, added.Replicas); err != nil { // Another namenode may have chosen them.
		return nil, err
	}
	pipeline := placement.Sites(s.nodes.Roster(), added.Replicas)
	placement.SortPipeline(pipeline, wish.Writer.Zone)
	return &hdfspb.AddBlockResponse{Block: s.grant(c, tokens.Write, s.locatedBlock(&added.Block.Block, added.Offset, pipeline))}, nil
}

func (s clientService) abandonBlock(ctx context.Context, c caller, req *hdfspb.AbandonBlockRequest) (*hdfspb.AbandonBlockResponse, error) {
	block, err := s.blockRef(req.GetB())
	if err != nil {
		return nil, err
	}
	writer := c.writer(req, req.GetHolder())
	return new(hdfspb.AbandonBlockResponse), s.namespace.AbandonBlock(ctx, writer, block.ID)
}

func (s clientService) fsync(ctx context.Context, c caller, req *hdfspb.FsyncRequest) (*hdfspb.FsyncResponse, error) {
	writer := c.writer(req, req.GetClient())
	return new(hdfspb.FsyncResponse), s.namespace.Flush(ctx, writer, req.GetLastBlockLength())
}

func (s clientService) complete(ctx context.Context, c caller, req *hdfspb.CompleteRequest) (*hdfspb.CompleteResponse, error) {
	last, err := s.blockRef(req.GetLast())
	if err != nil {
		return nil, err
	}
	writer := c.writer(req, req.GetClientName())
	closed, err := s.namespace.Complete(ctx, writer, last)
	return &hdfspb.CompleteResponse{Result: &closed}, err
}

func (s clientService) renewLease(ctx context.Context, c caller, req *hdfspb.RenewLeaseRequest) (*hdfspb.RenewLeaseResponse, error) {
	return new(hdfspb.RenewLeaseResponse), s.leases.Renew(ctx, c.holder(req.GetClientName()))
}

// reportBadBlocks believes only a user who could have read the blocks.
func (s clientService) reportBadBlocks(ctx context.Context, c caller, req *hdfspb.ReportBadBlocksRequest) (*hdfspb.ReportBadBlocksResponse, error) {
	if c.authenticated() {
		for _, located := range req.GetBlocks() {
			if err := s.namespace.CheckBlockReadable(ctx, c.user, int64(located.GetB().GetBlockId())); err != nil {
				return nil, err
			}
		}
	}
	return s.markCorrupt(ctx, c, req)
}

// markCorrupt serves both clients and datanodes.
func (p *Parts) markCorrupt(ctx context.Context, _ caller, req *hdfspb.ReportBadBlocksRequest) (*hdfspb.ReportBadBlocksResponse, error) {
	for _, located := range req.GetBlocks() {
		block, err := p.blockRef(located.GetB())
		if err != nil {
			return nil, err
		}
		for _, info := range located.GetLocs() {
			uuid := info.GetId().GetDatanodeUuid()
			p.log.WithField("block", block.ID).WithField("datanode", uuid).Warn("replica reported corrupt")
			if err := p.reports.Corrupt(ctx, p.nodes.ID(uuid), *block); err != nil {
				return nil, err
			}
		}
	}
	return new(hdfspb.ReportBadBlocksResponse), nil
}

// blockRef reads a block that a caller names. It returns nil for none.
func (p *Parts) blockRef(b *hdfspb.ExtendedBlock) (*blocks.Ref, error) {
	if b == nil {
		return nil, nil
	}
	if err := p.checkPool(b.GetPoolId()); err != nil {
		return nil, err
	}
	return &blocks.Ref{ID: int64(b.GetBlockId()), Stamp: int64(b.GetGenerationStamp()), Length: int64(b.GetNumBytes())}, nil
}

func (p *Parts) checkPool(pool string) error {
	if pool != p.cluster.PoolID {
		return fault.Failed.Errorf("Unexpected block pool %q: this namespace has %s", pool, p.cluster.PoolID)
	}
	return nil
}
