package service

import (
	"context"

	"herdfs/dal"
	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/chore"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/members"
	"herdfs/ndbschema"
)

func (p *Parts) rewriteChore() chore.Chore {
	round := func(ctx context.Context) error { return p.upgrader.Rewrite(ctx, p.member.View().Stored) }
	return chore.Chore{Name: "upgrade", Round: p.member.AsLeader(round), Interval: p.settings.Heartbeats.Interval}
}

// getVersions reads the store, since a view may be from before a restart that has just ended.
func (s operatorService) getVersions(ctx context.Context, _ caller, _ *hdfspb.GetVersionsRequest) (*hdfspb.GetVersionsResponse, error) {
	stored, err := s.upgrader.Stored(ctx)
	if err != nil {
		return nil, err
	}
	resp := &hdfspb.GetVersionsResponse{Schema: &stored.Version, OldestSchema: &stored.Oldest, RewrittenSchema: &stored.Rewritten}
	namenodes, err := dal.View(ctx, s.runner, members.All)
	for _, n := range namenodes {
		resp.Namenodes = append(resp.Namenodes, &hdfspb.NamenodeVersion{Address: &n.Address, Release: &n.Release, Schema: &n.Schema})
	}
	roster := s.nodes.Roster()
	for _, node := range roster.Nodes {
		if replaced := node.Heard.IsZero(); !replaced {
			resp.Datanodes = append(resp.Datanodes, &hdfspb.DatanodeVersion{
				Datanode: datanodeName(&node.Datanode), State: nodeState(roster, node).Enum(), Release: &node.Release, HadoopVersion: &node.Version,
			})
		}
	}
	return resp, err
}

func (p *Parts) upgradeStatus(ctx context.Context, _ caller, _ *hdfspb.UpgradeStatusRequest) (*hdfspb.UpgradeStatusResponse, error) {
	stored, err := p.upgrader.Stored(ctx)
	if err != nil {
		return nil, err
	}
	return &hdfspb.UpgradeStatusResponse{UpgradeFinalized: new(stored.Finalized())}, nil
}

func (p *Parts) finalizeUpgrade(ctx context.Context, _ caller, _ *hdfspb.FinalizeUpgradeRequest) (*hdfspb.FinalizeUpgradeResponse, error) {
	_, _, err := p.upgrader.Finalize(ctx)
	return new(hdfspb.FinalizeUpgradeResponse), err
}

// rollingUpgrade prepares none: an operator who was told "prepared" would count on being able
// to roll the files back. One is under way from the first start of a newer schema.
func (p *Parts) rollingUpgrade(ctx context.Context, _ caller, req *hdfspb.RollingUpgradeRequest) (*hdfspb.RollingUpgradeResponse, error) {
	resp := new(hdfspb.RollingUpgradeResponse)
	switch req.GetAction() {
	case hdfspb.RollingUpgradeAction_START:
		return nil, fault.Unsupported.Errorf("HerdFS has no image or edit log to roll back to, and needs no preparing. " +
			"Run herdfs admin backup, restart the servers one at a time, and then finalize")
	case hdfspb.RollingUpgradeAction_FINALIZE:
		stored, changed, err := p.upgrader.Finalize(ctx)
		if changed {
			resp.RollingUpgradeInfo = p.describeUpgrade(stored)
		}
		return resp, err
	default:
		stored, err := p.upgrader.Stored(ctx)
		if err == nil && !stored.Finalized() {
			resp.RollingUpgradeInfo = p.describeUpgrade(stored)
		}
		return resp, err
	}
}

// describeUpgrade is for one that is under way, or has been finalized just now.
func (p *Parts) describeUpgrade(stored *ndbschema.StoredVersion) *hdfspb.RollingUpgradeInfo {
	var finalizedAt int64
	if stored.Finalized() {
		finalizedAt = p.namespace.Now().UnixMilli()
	}
	return &hdfspb.RollingUpgradeInfo{
		Status:    &hdfspb.RollingUpgradeStatus{BlockPoolId: &p.cluster.PoolID, Finalized: new(stored.Finalized())},
		StartTime: new(uint64(stored.RaisedAt)), FinalizeTime: new(uint64(finalizedAt)),
		// Without this dfsadmin says to wait for them.
		CreatedRollbackImages: new(!stored.Finalized()),
	}
}
