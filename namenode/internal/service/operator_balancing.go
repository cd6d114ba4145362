package service

import (
	"context"
	"maps"
	"slices"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/samples"
	"herdfs/namenode/internal/standings"
	"herdfs/ndbschema"
)

// mostMoves is how many one call of checkMoves may ask about.
const mostMoves = 1000

func (s operatorService) getUsage(ctx context.Context, _ caller, _ *hdfspb.GetUsageRequest) (*hdfspb.GetUsageResponse, error) {
	if err := s.checkNoRollCall(ctx); err != nil {
		return nil, err
	}
	if err := s.awaitDatanodes(ctx); err != nil {
		return nil, err
	}
	if err := s.nodes.RefreshHostRules(ctx); err != nil {
		return nil, err
	}
	roster := s.nodes.Roster()
	progress, err := standings.ProgressOf(ctx, s.runner, roster)
	if err != nil {
		return nil, err
	}
	resp := &hdfspb.GetUsageResponse{PoolId: &s.cluster.PoolID, HeartbeatMs: new(roster.Timeouts.Beat.Milliseconds())}
	for _, node := range roster.Nodes {
		info := reportedNode{Node: node, Progress: progress[node.ID]}.info()
		if roster.Dead(node) {
			resp.Dead = append(resp.Dead, info.GetId())
			continue
		}
		resp.Nodes = append(resp.Nodes, &hdfspb.NodeUsage{Info: info, Zone: &node.Zone, Ready: new(roster.Ready(node)), Types: usageByType(node)})
	}
	return resp, nil
}

func usageByType(node *datanodes.Node) (all []*hdfspb.TypeUsage) {
	totals := map[int64]datanodes.Usage{}
	for _, storage := range node.Storages {
		total := totals[storage.Type]
		total.Add(storage.Usage)
		totals[storage.Type] = total
	}
	for _, storageType := range slices.Sorted(maps.Keys(totals)) {
		total := totals[storageType]
		all = append(all, &hdfspb.TypeUsage{
			Type: new(hdfspb.StorageType(storageType)), Capacity: &total.Capacity, PoolUsed: &total.PoolUsed, Remaining: &total.Remaining,
		})
	}
	return all
}

func (s operatorService) sampleBlocks(ctx context.Context, _ caller, req *hdfspb.SampleBlocksRequest) (*hdfspb.SampleBlocksResponse, error) {
	if req.GetBytes() < 0 || req.GetBlocks() < 0 {
		return nil, fault.InvalidArgument.Errorf("a sample cannot have %d bytes in %d blocks", req.GetBytes(), req.GetBlocks())
	}
	volumes, err := s.volumesToSample(ctx, req.GetDatanodeUuid(), req.Type)
	if err != nil {
		return nil, err
	}
	sample, err := s.sampler.Draw(ctx, samples.Request{Volumes: volumes, Bytes: req.GetBytes(), Blocks: req.GetBlocks()})
	if err != nil {
		return nil, err
	}
	resp := &hdfspb.SampleBlocksResponse{Partial: &sample.Partial}
	for _, b := range sample.Blocks {
		resp.Blocks = append(resp.Blocks, placedBlock(b))
	}
	return resp, nil
}

// volumesToSample returns a datanode's volumes of one type, or of all if that is nil.
func (p *Parts) volumesToSample(ctx context.Context, uuid string, storageType *hdfspb.StorageType) ([]datanodes.Storage, error) {
	if err := p.checkNoRollCall(ctx); err != nil {
		return nil, err
	}
	if err := p.awaitDatanodes(ctx); err != nil {
		return nil, err
	}
	id := p.nodes.ID(uuid)
	node := p.nodes.Roster().Find(id)
	if node == nil {
		return nil, fault.InvalidArgument.Errorf("there is no datanode %q", uuid)
	}
	return slices.DeleteFunc(slices.Clone(node.Storages), func(s datanodes.Storage) bool {
		return storageType != nil && s.Type != int64(*storageType)
	}), nil
}

func (s operatorService) checkMoves(ctx context.Context, _ caller, req *hdfspb.CheckMovesRequest) (*hdfspb.CheckMovesResponse, error) {
	if n := len(req.GetMoves()); n > mostMoves {
		return nil, fault.InvalidArgument.Errorf("one call can check %d moves, and not %d", mostMoves, n)
	}
	if err := s.awaitDatanodes(ctx); err != nil {
		return nil, err
	}
	moves := make([]ndbschema.DeletionKey, len(req.GetMoves()))
	for i, move := range req.GetMoves() {
		moves[i] = ndbschema.DeletionKey{Datanode: s.nodes.ID(move.GetSourceUuid()), BlockID: move.GetBlockId()}
	}
	outcomes, err := s.sampler.Outcomes(ctx, moves)
	resp := new(hdfspb.CheckMovesResponse)
	for _, outcome := range outcomes {
		resp.Statuses = append(resp.Statuses, &hdfspb.MoveStatus{Block: placedBlock(outcome.Block), Deleting: &outcome.Deleting})
	}
	return resp, err
}

func placedBlock(b *samples.Block) *hdfspb.PlacedBlock {
	if b == nil {
		return nil
	}
	placed := &hdfspb.PlacedBlock{Id: &b.ID, Stamp: &b.Stamp, Length: &b.Length, Movable: &b.Movable}
	for _, site := range b.Sites {
		placed.Replicas = append(placed.Replicas, &hdfspb.PlacedReplica{DatanodeUuid: &site.Node.UUID, Type: new(hdfspb.StorageType(site.Storage.Type))})
	}
	return placed
}
