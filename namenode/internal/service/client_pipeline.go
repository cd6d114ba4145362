package service

import (
	"context"
	"errors"
	"slices"

	"herdfs/internal/hdfspb"
	"herdfs/internal/tokens"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/namespace"
	"herdfs/namenode/internal/placement"
	"herdfs/ndbschema"
)

// unknownOffset is what Apache gives for a block that is not located by its file.
const unknownOffset = -1

func (s clientService) updateBlockForPipeline(ctx context.Context, c caller, req *hdfspb.UpdateBlockForPipelineRequest) (*hdfspb.UpdateBlockForPipelineResponse, error) {
	block, err := s.blockRef(req.GetBlock())
	if err != nil {
		return nil, err
	}
	stamp, err := s.namespace.IssueStamp(ctx, c.holder(req.GetClientName()), block.ID)
	if err != nil {
		return nil, err
	}
	restamped := &ndbschema.Block{ID: block.ID, Stamp: stamp, Length: block.Length}
	return &hdfspb.UpdateBlockForPipelineResponse{Block: s.grant(c, tokens.Write, s.locatedBlock(restamped, 0, nil))}, nil
}

func (s clientService) updatePipeline(ctx context.Context, c caller, req *hdfspb.UpdatePipelineRequest) (*hdfspb.UpdatePipelineResponse, error) {
	block, err := s.blockRef(req.GetNewBlock())
	if err != nil {
		return nil, err
	}
	if old := int64(req.GetOldBlock().GetBlockId()); old != block.ID {
		return nil, fault.Failed.Errorf("Cannot update block %d to another, %d", old, block.ID)
	}
	pipeline, err := s.targets(ctx, req.GetNewNodes(), req.GetStorageIds())
	if err != nil {
		return nil, err
	}
	return new(hdfspb.UpdatePipelineResponse), s.namespace.UpdatePipeline(ctx, c.holder(req.GetClientName()), *block, pipeline)
}

func (s clientService) getAdditionalDatanode(
	ctx context.Context, c caller, req *hdfspb.GetAdditionalDatanodeRequest,
) (*hdfspb.GetAdditionalDatanodeResponse, error) {
	block, err := s.blockRef(req.GetBlk())
	if err != nil {
		return nil, err
	}
	ids := make([]*hdfspb.DatanodeID, len(req.GetExistings()))
	for i, node := range req.GetExistings() {
		ids[i] = node.GetId()
	}
	existing, err := s.sites(ctx, ids, req.GetExistingStorageUuids())
	if err != nil {
		return nil, err
	}
	writer := c.writer(req, req.GetClientName())
	wish := placement.Request{Existing: existing, Writer: s.locate(ctx, c), Excluded: uuids(req.GetExcludes())}
	more, err := s.namespace.MoreTargets(ctx, writer, block.ID, int64(req.GetNumAdditionalNodes()), s.placer(wish))
	if errors.Is(err, fault.NotReplicatedYet) { // Clients wait on that only for a new block.
		return nil, fault.Busy.Errorf("%v", err)
	}
	if err != nil {
		return nil, err
	}
	pipeline, roster := slices.Clip(existing), s.nodes.Roster()
	for _, target := range more {
		pipeline = append(pipeline, placement.Sites(roster, []ndbschema.Replica{target.Replica()})...)
	}
	placement.SortPipeline(pipeline, wish.Writer.Zone)
	named := &ndbschema.Block{ID: block.ID, Stamp: block.Stamp, Length: block.Length}
	return &hdfspb.GetAdditionalDatanodeResponse{Block: s.grant(c, tokens.Copy, s.locatedBlock(named, unknownOffset, pipeline))}, nil
}

// placer completes what a writer wishes for with what its file needs.
func (p *Parts) placer(wish placement.Request) namespace.Placer {
	return func(needs namespace.Needs) ([]blocks.Target, error) {
		wish.Replication, wish.BlockSize, wish.Policy, wish.Barred = needs.Replication, needs.BlockSize, needs.Policy, needs.Barred
		roster := p.nodes.Roster()
		if err := p.checkHearing(roster); err != nil {
			return nil, err
		}
		wish.MoreComing = p.gathering.lasts(roster)
		targets, err := placement.Choose(roster, wish)
		if errors.Is(err, fault.Failed) && p.keeper.MakingRoom(roster) {
			err = fault.NotReplicatedYet.Errorf("Deleted files are giving way. %v", err)
		}
		return targets, err
	}
}

// checkHearing sends a writer to another namenode if this one knows of no place for a block.
func (p *Parts) checkHearing(roster datanodes.Roster) error {
	if roster.Unheard() && p.member.View().HasPeers() {
		return fault.Standby.Errorf("this namenode hears from none of the %d datanodes", len(roster.Nodes))
	}
	return nil
}

func uuids(nodes []*hdfspb.DatanodeInfo) (all []string) {
	for _, node := range nodes {
		all = append(all, node.GetId().GetDatanodeUuid())
	}
	return all
}

// sites finds the volumes that a caller names, in two lists that run parallel.
func (p *Parts) sites(ctx context.Context, nodes []*hdfspb.DatanodeID, storages []string) ([]placement.Site, error) {
	if len(nodes) != len(storages) {
		return nil, fault.InvalidArgument.Errorf("%d datanode(s) are named, but %d storage(s)", len(nodes), len(storages))
	}
	sites := make([]placement.Site, len(nodes))
	for i, id := range nodes {
		node, storage, err := p.nodes.Volume(ctx, id.GetDatanodeUuid(), storages[i])
		if err != nil {
			return nil, err
		}
		sites[i] = placement.Site{Node: node, Storage: storage}
	}
	return sites, nil
}

// targets is [Parts.sites] for what is to be stored.
func (p *Parts) targets(ctx context.Context, nodes []*hdfspb.DatanodeID, storages []string) ([]blocks.Target, error) {
	sites, err := p.sites(ctx, nodes, storages)
	targets := make([]blocks.Target, len(sites))
	for i, site := range sites {
		targets[i] = blocks.Target{Datanode: site.Node.ID, Storage: site.Storage.ID}
	}
	return targets, err
}
