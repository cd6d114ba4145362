package service

import (
	"context"

	"herdfs/internal/hdfspb"
)

func (s clientService) getNamenodes(context.Context, caller, *hdfspb.GetNamenodesRequest) (*hdfspb.GetNamenodesResponse, error) {
	view, resp := s.member.View(), &hdfspb.GetNamenodesResponse{PoolId: &s.cluster.PoolID}
	for _, member := range view.Members {
		resp.Namenodes = append(resp.Namenodes, &hdfspb.LiveNamenode{
			Address: &member.Address, Zone: &member.Zone, Answering: new(member.ID == view.Seat.Namenode),
		})
	}
	return resp, nil
}

func (s operatorService) getHints(context.Context, caller, *hdfspb.GetHintsRequest) (*hdfspb.GetHintsResponse, error) {
	hits, misses := s.runner.HintCounts()
	return &hdfspb.GetHintsResponse{Hits: &hits, Misses: &misses}, nil
}
