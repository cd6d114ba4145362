package service

import (
	"cmp"
	"context"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/repair"
	"herdfs/namenode/internal/vitals"
)

func (s clientService) getFsStats(context.Context, caller, *hdfspb.GetFsStatusRequest) (*hdfspb.GetFsStatsResponse, error) {
	total, t := vitals.Space(s.nodes.Roster()), s.tally()
	blocks := blockStatsOf(t)
	return &hdfspb.GetFsStatsResponse{
		Capacity: new(uint64(total.Capacity)), Used: new(uint64(total.Used)), Remaining: new(uint64(total.Remaining)),
		UnderReplicated: new(uint64(t.UnderReplicated)), CorruptBlocks: blocks.CorruptBlocks, MissingBlocks: blocks.MissingBlocks,
		MissingReplOneBlocks: blocks.MissingReplOneBlocks, BlocksInFuture: blocks.BlocksInFuture, PendingDeletionBlocks: blocks.PendingDeletionBlocks,
	}, nil
}

func (s clientService) getFsReplicatedBlockStats(context.Context, caller, *hdfspb.GetFsReplicatedBlockStatsRequest) (*hdfspb.GetFsReplicatedBlockStatsResponse, error) {
	return blockStatsOf(s.tally()), nil
}

// tally gives -1 for what has yet to be counted.
func (s clientService) tally() *repair.Tally {
	return cmp.Or(s.crew.Tally(), &repair.Tally{UnderReplicated: -1, Mendable: -1, Corrupt: -1, Missing: -1, MissingSingles: -1, Deletions: -1, LastCopies: -1})
}

// blockStatsOf leaves missing blocks out of those with low redundancy, as Apache does here alone.
func blockStatsOf(t *repair.Tally) *hdfspb.GetFsReplicatedBlockStatsResponse {
	return &hdfspb.GetFsReplicatedBlockStatsResponse{
		LowRedundancy: new(uint64(t.Mendable)), CorruptBlocks: new(uint64(t.Corrupt)), MissingBlocks: new(uint64(t.Missing)),
		MissingReplOneBlocks: new(uint64(t.MissingSingles)), PendingDeletionBlocks: new(uint64(t.Deletions)),
		HighestPrioLowRedundancyBlocks: new(uint64(t.LastCopies)),
		BlocksInFuture:                 new(uint64(0)), // Apache counts those only while it starts.
	}
}
