package service

import (
	"context"

	"herdfs/internal/fair"
	"herdfs/internal/hdfspb"
	"herdfs/internal/tablecheck"
	"herdfs/namenode/internal/inspection"
	"herdfs/namenode/internal/standings"
)

// tableStepCost is how many calls a step through the tables counts for.
const tableStepCost = 32

func (s clientService) registerFsck() {
	p, on := s.Parts, s.protocol
	handle(p, on, "checkFiles", s.checkFiles)
	handle(p, on, "deleteLostFile", s.deleteLostFile)
	handle(p, on, "checkBlock", s.checkBlock)
	handle(p, on, "listLostBlocks", s.listLostBlocks)
	handle(p, on, "checkTables", s.checkTables)
}

// inspector also returns the live datanodes.
func (s clientService) inspector(ctx context.Context, c caller) (*inspection.Inspector, []reportedNode, error) {
	if err := s.nodes.RefreshHostRules(ctx); err != nil {
		return nil, nil, err
	}
	roster := s.nodes.Roster()
	progress, err := standings.ProgressOf(ctx, s.runner, roster)
	if err != nil {
		return nil, nil, err
	}
	states := map[int64]hdfspb.DatanodeInfo_AdminState{}
	for id, p := range progress {
		states[id] = reportedNode{Progress: p}.adminState()
	}
	inspector, err := inspection.New(ctx, inspection.Config{Namespace: s.namespace, Nodes: s.nodes, User: c.user, AdminStates: states})
	return inspector, reportedOf(roster, progress, hdfspb.DatanodeReportType_LIVE), err
}

func (s clientService) checkFiles(ctx context.Context, c caller, req *hdfspb.CheckFilesRequest) (*hdfspb.CheckFilesResponse, error) {
	inspector, live, err := s.inspector(ctx, c)
	if err != nil {
		return nil, err
	}
	resp, err := inspector.Files(ctx, req)
	racks := map[string]bool{}
	for _, node := range live {
		racks[node.Rack] = true
	}
	resp.PoolId, resp.Datanodes, resp.Racks = &s.cluster.PoolID, new(int64(len(live))), new(int64(len(racks)))
	resp.DefaultReplication, resp.Superuser = new(int64(s.settings.Defaults.GetReplication())), &c.user.Super
	return resp, err
}

func (s clientService) deleteLostFile(ctx context.Context, c caller, req *hdfspb.DeleteLostFileRequest) (*hdfspb.DeleteResponse, error) {
	inspector, _, err := s.inspector(ctx, c)
	if err != nil {
		return nil, err
	}
	deleted, err := inspector.Delete(ctx, req)
	if deleted {
		s.log.WithField("path", req.GetSrc()).WithField("user", c.user.Name).Warn("fsck has deleted a file that had lost blocks")
	}
	return &hdfspb.DeleteResponse{Result: &deleted}, err
}

func (s clientService) checkBlock(ctx context.Context, c caller, req *hdfspb.CheckBlockRequest) (*hdfspb.CheckBlockResponse, error) {
	inspector, _, err := s.inspector(ctx, c)
	if err != nil {
		return nil, err
	}
	file, err := inspector.Block(ctx, req.GetId())
	return &hdfspb.CheckBlockResponse{File: file}, err
}

func (s clientService) listLostBlocks(ctx context.Context, _ caller, req *hdfspb.ListLostBlocksRequest) (*hdfspb.ListLostBlocksResponse, error) {
	limit := s.settings.Admin.CorruptBlocksPage
	lost, last, err := s.census().LostBlocks(ctx, req.GetSrc(), req.GetAfter(), limit)
	resp := new(hdfspb.ListLostBlocksResponse)
	for _, b := range lost {
		resp.Blocks = append(resp.Blocks, &hdfspb.LostBlock{Id: &b.ID, Replication: &b.Replication, Path: &b.Path})
	}
	if len(lost) == limit {
		resp.Next = &last
	}
	return resp, err
}

func (s clientService) checkTables(ctx context.Context, _ caller, req *hdfspb.CheckTablesRequest) (*hdfspb.CheckTablesResponse, error) {
	resp := new(hdfspb.CheckTablesResponse)
	return resp, fair.Step(ctx, tableStepCost, func() error {
		report, next, err := tablecheck.Step(ctx, s.runner, tablecheck.Cursor{Table: req.GetFrom().GetTable(), After: req.GetFrom().GetAfter()})
		resp.Rows, resp.Faults, resp.Unsettled = &report.Rows, report.Faults, report.Unsettled
		if next != nil {
			resp.Next = &hdfspb.TableCursor{Table: &next.Table, After: next.After}
		}
		for _, fault := range report.Faults {
			s.log.WithField("fault", fault).Error("the tables are at odds")
		}
		return err
	})
}
