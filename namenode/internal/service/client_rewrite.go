package service

import (
	"context"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/namespace"
	"herdfs/ndbschema"
)

func (s clientService) append(ctx context.Context, c caller, req *hdfspb.AppendRequest) (*hdfspb.AppendResponse, error) {
	newBlock := req.GetFlag()&uint32(hdfspb.CreateFlag_NEW_BLOCK) != 0
	status, err := s.namespace.Append(ctx, c.user, namespace.Appendage{
		Path: req.GetSrc(), Holder: c.holder(req.GetClientName()), Machine: c.ip(), NewBlock: newBlock, CopyOut: s.copyOut,
		Reachable: func(r ndbschema.Replica) bool { return s.nodes.Roster().Reachable(r) }, // as of after any copying
		Doubtful:  s.silentInAZone,
	})
	if err != nil {
		return nil, err
	}
	resp := new(hdfspb.AppendResponse)
	if len(status.Blocks) > 0 {
		last := &status.Blocks[0]
		offset := status.Inode.Size - last.Length
		if newBlock {
			resp.Block = s.locatedBlock(&last.Block, offset, nil)
		} else if !last.Committed {
			locator, err := s.newLocator(ctx, c, *status)
			if err != nil {
				return nil, err
			}
			resp.Block = locator.pipeline(last, offset)
		}
	}
	return withStatusAt(resp, fieldAppendStat, status, nil)
}

func (s clientService) truncate(ctx context.Context, c caller, req *hdfspb.TruncateRequest) (*hdfspb.TruncateResponse, error) {
	done, err := s.namespace.Truncate(ctx, c.user, req.GetSrc(), c.holder(req.GetClientName()), int64(req.GetNewLength()))
	return &hdfspb.TruncateResponse{Result: &done}, err
}

func (s clientService) concat(ctx context.Context, c caller, req *hdfspb.ConcatRequest) (*hdfspb.ConcatResponse, error) {
	return new(hdfspb.ConcatResponse), s.namespace.Concat(ctx, c.user, req.GetTrg(), req.GetSrcs())
}

func (s clientService) recoverLease(ctx context.Context, c caller, req *hdfspb.RecoverLeaseRequest) (*hdfspb.RecoverLeaseResponse, error) {
	closed, err := s.namespace.RecoverLease(ctx, c.user, req.GetSrc(), c.holder(req.GetClientName()))
	return &hdfspb.RecoverLeaseResponse{Result: &closed}, err
}
