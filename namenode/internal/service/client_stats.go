package service

import (
	"cmp"
	"context"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/repair"
	"herdfs/namenode/internal/vitals"
)

func (s clientService) getFsStats(context.Context, caller, *hdfspb.GetFsStatusRequest) (*hdfspb.GetFsStatsResponse, error) {
	total, blocks := vitals.Space(s.nodes.Roster()), s.blockStats()
	return &hdfspb.GetFsStatsResponse{
		Capacity: new(uint64(total.Capacity)), Used: new(uint64(total.Used)), Remaining: new(uint64(total.Remaining)),
		UnderReplicated: blocks.LowRedundancy, CorruptBlocks: blocks.CorruptBlocks, MissingBlocks: blocks.MissingBlocks,
		MissingReplOneBlocks: blocks.MissingReplOneBlocks, BlocksInFuture: blocks.BlocksInFuture, PendingDeletionBlocks: blocks.PendingDeletionBlocks,
	}, nil
}

func (s clientService) getFsReplicatedBlockStats(context.Context, caller, *hdfspb.GetFsReplicatedBlockStatsRequest) (*hdfspb.GetFsReplicatedBlockStatsResponse, error) {
	return s.blockStats(), nil
}

// blockStats gives -1 for what has yet to be counted.
func (s clientService) blockStats() *hdfspb.GetFsReplicatedBlockStatsResponse {
	t := cmp.Or(s.crew.Tally(), &repair.Tally{UnderReplicated: -1, Corrupt: -1, Missing: -1, MissingSingles: -1, Deletions: -1, LastCopies: -1})
	return &hdfspb.GetFsReplicatedBlockStatsResponse{
		LowRedundancy: new(uint64(t.UnderReplicated)), CorruptBlocks: new(uint64(t.Corrupt)), MissingBlocks: new(uint64(t.Missing)),
		MissingReplOneBlocks: new(uint64(t.MissingSingles)), PendingDeletionBlocks: new(uint64(t.Deletions)),
		HighestPrioLowRedundancyBlocks: new(uint64(t.LastCopies)),
		BlocksInFuture:                 new(uint64(0)), // Apache counts those only while it starts.
	}
}
