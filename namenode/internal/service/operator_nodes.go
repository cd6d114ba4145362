package service

import (
	"context"
	"slices"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/standings"
)

// listNodes differs from getDatanodeReport in leaving out only the datanodes whose
// addresses others have taken.
func (s operatorService) listNodes(ctx context.Context, _ caller, _ *hdfspb.ListNodesRequest) (*hdfspb.ListNodesResponse, error) {
	if err := s.nodes.RefreshHostRules(ctx); err != nil {
		return nil, err
	}
	roster := s.nodes.Roster()
	progress, err := standings.ProgressOf(ctx, s.runner, roster)
	if err != nil {
		return nil, err
	}
	resp := new(hdfspb.ListNodesResponse)
	for _, node := range roster.Nodes {
		if replaced := node.Heard.IsZero(); replaced {
			continue
		}
		status := &hdfspb.NodeStatus{
			Datanode: datanodeName(&node.Datanode), Rack: &node.Rack, State: nodeState(roster, node).Enum(),
			Admitted: new(roster.Lists.Admits(node.IP, node.TransferPort)),
			Volumes:  new(int64(len(node.Storages))), FailedVolumes: &node.FailedVolumes,
		}
		if p, hasDuty := progress[node.ID]; hasDuty {
			status.Duty = hdfspb.NodeStatus_Duty(p.Duty).Enum() // They are numbered alike.
			status.Progress = &hdfspb.DutyProgress{Done: &p.Done, Replicas: &p.Replicas, Needed: &p.Needed, Open: &p.Open}
		}
		resp.Nodes = append(resp.Nodes, status)
	}
	return resp, nil
}

func nodeState(roster datanodes.Roster, node *datanodes.Node) hdfspb.NodeStatus_State {
	switch {
	case roster.Dead(node):
		return hdfspb.NodeStatus_DEAD
	case !node.Registered:
		return hdfspb.NodeStatus_UNHEARD
	case roster.Stale(node):
		return hdfspb.NodeStatus_STALE
	default:
		return hdfspb.NodeStatus_LIVE
	}
}

// refreshLists is refreshNodes, with an answer that says what has been read.
func (s operatorService) refreshLists(ctx context.Context, _ caller, _ *hdfspb.RefreshHostListsRequest) (*hdfspb.RefreshHostListsResponse, error) {
	rules, err := s.refreshHostLists(ctx)
	if err != nil {
		return nil, err
	}
	resp, view := new(hdfspb.RefreshHostListsResponse), s.member.View()
	for _, member := range view.Members {
		if member.ID == view.Seat.Namenode {
			resp.Namenode = &member.Address
		}
	}
	for _, rule := range rules {
		if !rule.Resolved() {
			resp.Unresolved = append(resp.Unresolved, rule.Host)
		}
	}
	resp.Unresolved = slices.Compact(resp.Unresolved) // One may be listed with several ports.
	return resp, nil
}
