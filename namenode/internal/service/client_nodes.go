package service

import (
	"cmp"
	"context"
	"net"
	"slices"
	"strconv"
	"time"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/standings"
	"herdfs/namenode/internal/topology"
	"herdfs/ndbschema"
)

func (s clientService) getDatanodeReport(ctx context.Context, _ caller, req *hdfspb.GetDatanodeReportRequest) (*hdfspb.GetDatanodeReportResponse, error) {
	nodes, err := s.reported(ctx, req.GetType())
	if err != nil {
		return nil, err
	}
	plain := make([]*datanodes.Node, len(nodes))
	for i, node := range nodes {
		plain[i] = node.Node
	}
	holdings, err := s.reports.Holdings(ctx, plain)
	resp := new(hdfspb.GetDatanodeReportResponse)
	for _, node := range nodes {
		info := node.info()
		if holding, counted := holdings[node.ID]; counted {
			info.NumBlocks, info.LastBlockReportTime = new(uint32(holding.Replicas)), new(uint64(holding.ReportedAt))
		}
		resp.Di = append(resp.Di, info)
	}
	if kind := req.GetType(); kind == hdfspb.DatanodeReportType_DEAD || kind == hdfspb.DatanodeReportType_ALL {
		resp.Di = append(resp.Di, absentees(s.nodes.Roster())...)
	}
	return resp, err
}

// absentees are the included hosts that have never registered. Apache counts them as dead.
func absentees(roster datanodes.Roster) (infos []*hdfspb.DatanodeInfo) {
	const transferPort, infoPort, ipcPort = 9866, 9864, 9867 // Hadoop's defaults
	known := func(yield func(string, int64) bool) {
		for _, node := range roster.Nodes {
			if !yield(node.IP, node.TransferPort) {
				return
			}
		}
	}
	for _, rule := range roster.Lists.Unmatched(known) {
		node := datanodes.Node{Datanode: ndbschema.Datanode{
			IP: rule.IP, Host: rule.Host, TransferPort: cmp.Or(rule.Port, transferPort), InfoPort: infoPort, IPCPort: ipcPort, Rack: topology.DefaultRack,
		}, Heard: time.UnixMilli(0)}
		info := node.Info()
		if roster.Duty(&node) == ndbschema.Decommission {
			info.AdminState = hdfspb.DatanodeInfo_DECOMMISSIONED.Enum()
		}
		infos = append(infos, info)
	}
	return infos
}

func (s clientService) getDatanodeStorageReport(ctx context.Context, _ caller, req *hdfspb.GetDatanodeStorageReportRequest) (*hdfspb.GetDatanodeStorageReportResponse, error) {
	if req.GetType() == hdfspb.DatanodeReportType_LIVE { // Apache's balancer and mover ask for these.
		if err := s.awaitDatanodes(ctx); err != nil {
			return nil, err
		}
	}
	nodes, err := s.reported(ctx, req.GetType())
	resp := new(hdfspb.GetDatanodeStorageReportResponse)
	for _, node := range nodes {
		report := &hdfspb.DatanodeStorageReport{DatanodeInfo: node.info()}
		for _, storage := range node.Storages {
			report.StorageReports = append(report.StorageReports, storageReport(storage))
		}
		resp.DatanodeStorageReports = append(resp.DatanodeStorageReports, report)
	}
	return resp, err
}

// A reportedNode is a datanode as an operator sees it.
type reportedNode struct {
	*datanodes.Node
	standings.Progress
	dead, stale bool
}

// reported returns the nodes of a kind, in order of address.
func (p *Parts) reported(ctx context.Context, kind hdfspb.DatanodeReportType) ([]reportedNode, error) {
	if err := p.nodes.RefreshHostRules(ctx); err != nil {
		return nil, err
	}
	roster := p.nodes.Roster()
	progress, err := standings.ProgressOf(ctx, p.runner, roster)
	if err != nil {
		return nil, err
	}
	return reportedOf(roster, progress, kind), nil
}

func reportedOf(roster datanodes.Roster, progress map[int64]standings.Progress, kind hdfspb.DatanodeReportType) (nodes []reportedNode) {
	for _, node := range roster.Nodes {
		n := reportedNode{Node: node, Progress: progress[node.ID], dead: roster.Dead(node), stale: roster.Stale(node)}
		replaced := node.Heard.IsZero()
		if (roster.Live(node) || n.dead) && !replaced && roster.Lists.Admits(node.IP, node.TransferPort) && n.is(kind) {
			nodes = append(nodes, n)
		}
	}
	slices.SortFunc(nodes, func(a, b reportedNode) int { return cmp.Compare(transferAddr(a.Node), transferAddr(b.Node)) })
	return nodes
}

func (n reportedNode) is(kind hdfspb.DatanodeReportType) bool {
	switch kind {
	case hdfspb.DatanodeReportType_LIVE:
		return !n.dead
	case hdfspb.DatanodeReportType_DEAD:
		return n.dead
	case hdfspb.DatanodeReportType_DECOMMISSIONING:
		return n.adminState() == hdfspb.DatanodeInfo_DECOMMISSION_INPROGRESS
	case hdfspb.DatanodeReportType_ENTERING_MAINTENANCE:
		return n.adminState() == hdfspb.DatanodeInfo_ENTERING_MAINTENANCE
	case hdfspb.DatanodeReportType_IN_MAINTENANCE:
		return n.adminState() == hdfspb.DatanodeInfo_IN_MAINTENANCE
	default:
		return true
	}
}

func (n reportedNode) adminState() hdfspb.DatanodeInfo_AdminState {
	switch {
	case n.Duty == ndbschema.Decommission && n.Done:
		return hdfspb.DatanodeInfo_DECOMMISSIONED
	case n.Duty == ndbschema.Decommission:
		return hdfspb.DatanodeInfo_DECOMMISSION_INPROGRESS
	case n.Duty == ndbschema.Maintenance && n.Done:
		return hdfspb.DatanodeInfo_IN_MAINTENANCE
	case n.Duty == ndbschema.Maintenance:
		return hdfspb.DatanodeInfo_ENTERING_MAINTENANCE
	default:
		return hdfspb.DatanodeInfo_NORMAL
	}
}

func transferAddr(n *datanodes.Node) string {
	return net.JoinHostPort(n.IP, strconv.FormatInt(n.TransferPort, 10))
}

// info says more of a node than a block's location does.
func (n reportedNode) info() *hdfspb.DatanodeInfo {
	info := n.Info()
	info.AdminState = n.adminState().Enum()
	info.NonDfsUsed, info.NumBlocks = new(uint64(n.Usage().Other)), new(^uint32(0)) // not counted
	return info
}

func storageReport(s datanodes.Storage) *hdfspb.StorageReport {
	return &hdfspb.StorageReport{
		StorageUuid: &s.UUID,
		Storage:     &hdfspb.DatanodeStorage{StorageUuid: &s.UUID, StorageType: new(hdfspb.StorageType(s.Type))},
		Capacity:    new(uint64(s.Capacity)), DfsUsed: new(uint64(s.Used)), Remaining: new(uint64(s.Remaining)),
		BlockPoolUsed: new(uint64(s.PoolUsed)), NonDfsUsed: new(uint64(s.Other)),
	}
}
