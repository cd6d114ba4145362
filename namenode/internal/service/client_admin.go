package service

import (
	"cmp"
	"context"
	"sync/atomic"

	"herdfs/internal/config"
	"herdfs/internal/fair"
	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/bandwidth"
	"herdfs/namenode/internal/fault"
)

// registerAdmin adds the methods that operators call. dfsadmin sends several of them
// to each namenode in turn, so they act on the whole cluster and may be repeated.
func (s clientService) registerAdmin() {
	p, on := s.Parts, s.protocol

	handle(p, on, "getFsStats", s.getFsStats)
	handle(p, on, "getFsReplicatedBlockStats", s.getFsReplicatedBlockStats)
	handle(p, on, "getDatanodeReport", s.getDatanodeReport)
	handle(p, on, "getDatanodeStorageReport", s.getDatanodeStorageReport)
	handle(p, on, "listOpenFiles", s.listOpenFiles)
	handle(p, on, "listCorruptFileBlocks", s.listCorruptFileBlocks)
	handle(p, on, "metaSave", s.metaSave)

	handle(p, on, "refreshNodes", s.refreshNodes)
	handle(p, on, "setBalancerBandwidth", s.setBalancerBandwidth)
	handle(p, on, "saveNamespace", s.saveNamespace)
	handle(p, on, "rollEdits", s.rollEdits)
	handle(p, on, "restoreFailedStorage", restoreFailedStorage(new(atomic.Bool)))

	handle(p, on, "upgradeStatus", p.upgradeStatus)
	handle(p, on, "finalizeUpgrade", p.finalizeUpgrade)
	handle(p, on, "rollingUpgrade", p.rollingUpgrade)
}

func (s clientService) refreshNodes(ctx context.Context, _ caller, _ *hdfspb.RefreshNodesRequest) (*hdfspb.RefreshNodesResponse, error) {
	_, err := s.refreshHostLists(ctx)
	return new(hdfspb.RefreshNodesResponse), err
}

func (s clientService) setBalancerBandwidth(ctx context.Context, _ caller, req *hdfspb.SetBalancerBandwidthRequest) (*hdfspb.SetBalancerBandwidthResponse, error) {
	return new(hdfspb.SetBalancerBandwidthResponse), bandwidth.Order(ctx, s.runner, req.GetBandwidth())
}

// saveNamespace has no image to write. It waits until the store's disk has every change.
func (s clientService) saveNamespace(ctx context.Context, _ caller, _ *hdfspb.SaveNamespaceRequest) (*hdfspb.SaveNamespaceResponse, error) {
	if safe, err := s.namespace.InSafeMode(ctx); !safe {
		return nil, cmp.Or(err, fault.Failed.Errorf("Safe mode should be turned ON in order to save the namespace."))
	}
	return &hdfspb.SaveNamespaceResponse{Saved: new(true)}, s.runner.Sync()
}

// rollEdits has no log to roll, and so no transaction to name. It waits as saveNamespace does.
func (s clientService) rollEdits(context.Context, caller, *hdfspb.RollEditsRequest) (*hdfspb.RollEditsResponse, error) {
	return &hdfspb.RollEditsResponse{NewSegmentTxId: new(uint64(0))}, s.runner.Sync()
}

// restoreFailedStorage returns the handler of a switch that has no directories to restore. As in
// Apache, it is one namenode's, until that restarts.
func restoreFailedStorage(on *atomic.Bool) func(context.Context, caller, *hdfspb.RestoreFailedStorageRequest) (*hdfspb.RestoreFailedStorageResponse, error) {
	return func(_ context.Context, _ caller, req *hdfspb.RestoreFailedStorageRequest) (*hdfspb.RestoreFailedStorageResponse, error) {
		if req.GetArg() != "check" {
			on.Store(req.GetArg() == "true")
		}
		return &hdfspb.RestoreFailedStorageResponse{Result: new(on.Load())}, nil
	}
}

// AdminSettings are those of the methods that operators call.
type AdminSettings struct {
	// OpenFilesPage and CorruptBlocksPage bound the entries in one answer.
	OpenFilesPage, CorruptBlocksPage int
	// LogDir is where metaSave writes.
	LogDir string
	// StartedWith is the configuration, and LoadConfig reads it anew.
	StartedWith *config.Config
	LoadConfig  func() (*config.Config, error)
	Changeables Changeables
	ReadQueue   func(*config.Reader) fair.Options
}
