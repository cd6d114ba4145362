package service

import (
	"cmp"
	"context"
	"net"
	"slices"
	"strconv"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/datanodes"
)

// notCounted is the value, -1 in Java, of a count that is not kept.
const notCounted = ^uint64(0)

func (s clientService) getFsStats(context.Context, caller, *hdfspb.GetFsStatusRequest) (*hdfspb.GetFsStatsResponse, error) {
	var total datanodes.Usage
	for _, node := range reported(s.nodes.Roster(), hdfspb.DatanodeReportType_LIVE) {
		total.Add(node.Usage())
	}
	unknown := new(notCounted)
	return &hdfspb.GetFsStatsResponse{
		Capacity: new(uint64(total.Capacity)), Used: new(uint64(total.Used)), Remaining: new(uint64(total.Remaining)),
		UnderReplicated: unknown, CorruptBlocks: unknown, MissingBlocks: unknown, MissingReplOneBlocks: unknown,
		BlocksInFuture: unknown, PendingDeletionBlocks: unknown,
	}, nil
}

func (clientService) getFsReplicatedBlockStats(context.Context, caller, *hdfspb.GetFsReplicatedBlockStatsRequest) (*hdfspb.GetFsReplicatedBlockStatsResponse, error) {
	unknown := new(notCounted)
	return &hdfspb.GetFsReplicatedBlockStatsResponse{
		LowRedundancy: unknown, CorruptBlocks: unknown, MissingBlocks: unknown, MissingReplOneBlocks: unknown,
		BlocksInFuture: unknown, PendingDeletionBlocks: unknown,
	}, nil
}

func (s clientService) getDatanodeReport(_ context.Context, _ caller, req *hdfspb.GetDatanodeReportRequest) (*hdfspb.GetDatanodeReportResponse, error) {
	resp := new(hdfspb.GetDatanodeReportResponse)
	for _, node := range reported(s.nodes.Roster(), req.GetType()) {
		resp.Di = append(resp.Di, datanodeReport(node))
	}
	return resp, nil
}

func (s clientService) getDatanodeStorageReport(_ context.Context, _ caller, req *hdfspb.GetDatanodeStorageReportRequest) (*hdfspb.GetDatanodeStorageReportResponse, error) {
	resp := new(hdfspb.GetDatanodeStorageReportResponse)
	for _, node := range reported(s.nodes.Roster(), req.GetType()) {
		report := &hdfspb.DatanodeStorageReport{DatanodeInfo: datanodeReport(node)}
		for _, storage := range node.Storages {
			report.StorageReports = append(report.StorageReports, storageReport(storage))
		}
		resp.DatanodeStorageReports = append(resp.DatanodeStorageReports, report)
	}
	return resp, nil
}

// reported returns the nodes of a kind, in order of address. None is ever being
// decommissioned, or in maintenance.
func reported(roster datanodes.Roster, kind hdfspb.DatanodeReportType) (nodes []*datanodes.Node) {
	all := kind == hdfspb.DatanodeReportType_ALL
	for _, node := range roster.Nodes {
		live := roster.Live(node) && (all || kind == hdfspb.DatanodeReportType_LIVE)
		dead := roster.Dead(node) && (all || kind == hdfspb.DatanodeReportType_DEAD)
		if replaced := node.Heard.IsZero(); (live || dead) && !replaced {
			nodes = append(nodes, node)
		}
	}
	slices.SortFunc(nodes, func(a, b *datanodes.Node) int { return cmp.Compare(transferAddr(a), transferAddr(b)) })
	return nodes
}

func transferAddr(n *datanodes.Node) string {
	return net.JoinHostPort(n.IP, strconv.FormatInt(n.TransferPort, 10))
}

// datanodeReport says more of a node than a block's location does.
func datanodeReport(n *datanodes.Node) *hdfspb.DatanodeInfo {
	info := datanodeInfo(n)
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
