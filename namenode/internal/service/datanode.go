package service

import (
	"context"
	"errors"
	"strconv"

	"github.com/sirupsen/logrus"

	"herdfs/internal/blocklist"
	"herdfs/internal/buckets"
	"herdfs/internal/hdfspb"
	"herdfs/internal/security"
	"herdfs/namenode/internal/bandwidth"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/deletions"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/standings"
	"herdfs/ndbschema"
)

// What a namenode of the Hadoop release that HerdFS follows would say of itself.
// Apache's datanode refuses a version that it cannot read as Hadoop's.
const (
	hadoopVersion       = "3.4.2"
	hadoopLayoutVersion = -67
)

var registerAgain = &hdfspb.DatanodeCommand{
	CmdType: hdfspb.DatanodeCommand_RegisterCommand.Enum(), RegisterCmd: new(hdfspb.RegisterCommand),
}

// datanodeService is DatanodeProtocol.
type datanodeService struct {
	*Parts
	protocol protocol
}

func (s datanodeService) register() {
	p, on := s.Parts, s.protocol
	handle(p, on, "versionRequest", p.versionRequest)
	handle(p, on, "registerDatanode", s.registerDatanode)
	handle(p, on, "sendHeartbeat", s.sendHeartbeat)
	handle(p, on, "blockReport", s.blockReport)
	handle(p, on, "bucketScheme", s.bucketScheme)
	handle(p, on, "hashReport", s.hashReport)
	handle(p, on, "bucketReport", s.bucketReport)
	handle(p, on, "blockReceivedAndDeleted", s.blockReceivedAndDeleted)
	handle(p, on, "commitBlockSynchronization", s.commitBlockSynchronization)
	// A datanode that has memory to cache in sends these, though it is never told to use it.
	handle(p, on, "cacheReport", answer[*hdfspb.CacheReportRequest](new(hdfspb.CacheReportResponse)))
	handle(p, on, "errorReport", s.errorReport)
	handle(p, on, "reportBadBlocks", p.markCorrupt)
}

func (p *Parts) versionRequest(context.Context, caller, *hdfspb.VersionRequest) (*hdfspb.VersionResponse, error) {
	layout := int32(hadoopLayoutVersion)
	return &hdfspb.VersionResponse{Info: &hdfspb.NamespaceInfo{
		BuildVersion: new("HerdFS"), SoftwareVersion: new(hadoopVersion), Unused: new(uint32(0)),
		BlockPoolId:  &p.cluster.PoolID,
		Capabilities: new(blocklist.BufferCapability | buckets.Capability),
		// Only a heartbeat says whom to obey.
		State: hdfspb.NNHAStatusHeartbeat_STANDBY.Enum(),
		StorageInfo: &hdfspb.StorageInfo{
			LayoutVersion: new(uint32(layout)),
			NamespaceId:   new(uint32(p.cluster.NamespaceID)),
			ClusterId:     &p.cluster.ClusterID,
			CTime:         new(uint64(p.cluster.CreatedAt)),
		},
	}}, nil
}

func (s datanodeService) registerDatanode(ctx context.Context, c caller, req *hdfspb.RegisterDatanodeRequest) (*hdfspb.RegisterDatanodeResponse, error) {
	registration, id := req.GetRegistration(), req.GetRegistration().GetDatanodeId()
	if err := s.checkCluster(registration); err != nil {
		return nil, err
	}
	if id.GetDatanodeUuid() == "" {
		return nil, fault.InvalidArgument.Errorf("a datanode must register with a UUID")
	}
	if err := s.checkClaim(id.GetDatanodeUuid(), c); err != nil {
		return nil, err
	}
	if err := s.checkEncryption(id, c); err != nil {
		return nil, err
	}
	ip, err := s.admitAddress(ctx, c, id)
	if err != nil {
		return nil, err
	}
	id.IpAddr = &ip
	place, err := s.placeDatanode(ctx, c, id)
	if err != nil {
		return nil, err
	}
	node := ndbschema.Datanode{
		UUID: id.GetDatanodeUuid(), IP: id.GetIpAddr(), Host: id.GetHostName(), Zone: place.Zone, Rack: place.Rack,
		TransferPort: int64(id.GetXferPort()), InfoPort: int64(id.GetInfoPort()), IPCPort: int64(id.GetIpcPort()),
		InfoSecurePort: int64(id.GetInfoSecurePort()),
	}
	if err := standings.NoteMove(ctx, s.runner, node, s.namespace.Now().Add(s.settings.Timeouts.Return)); err != nil {
		return nil, err
	}
	if err := s.nodes.Register(ctx, node); err != nil {
		return nil, err
	}
	s.log.WithFields(logrus.Fields{
		"datanode": id.GetDatanodeUuid(), "ip": id.GetIpAddr(), "port": id.GetXferPort(), "rack": node.Rack,
	}).Info("datanode registered")
	datanode := s.nodes.ID(id.GetDatanodeUuid())
	s.claims.note(id.GetDatanodeUuid(), c)
	s.owners.Registered(datanode)
	s.gathering.noteRegistration(s.namespace.Now())

	registration.Keys = s.blockKeys.Registering(datanode)
	return &hdfspb.RegisterDatanodeResponse{Registration: registration}, nil
}

func (s datanodeService) sendHeartbeat(ctx context.Context, c caller, req *hdfspb.HeartbeatRequest) (*hdfspb.HeartbeatResponse, error) {
	resp := &hdfspb.HeartbeatResponse{
		HaStatus: &hdfspb.NNHAStatusHeartbeat{State: hdfspb.NNHAStatusHeartbeat_STANDBY.Enum(), Txid: new(uint64(0))},
	}
	node, err := s.sender(c, req.GetRegistration())
	if errors.Is(err, fault.UnregisteredCaller) {
		resp.Cmds = append(resp.Cmds, registerAgain)
		return resp, nil
	}
	if err == nil {
		if err = s.nodes.Admit(ctx, node.IP, node.TransferPort); errors.Is(err, fault.NotIncluded) {
			s.nodes.Bury(node)
		}
	}
	if err != nil {
		return nil, err
	}
	storages, err := s.workingStorages(ctx, node, req.GetReports())
	if err != nil {
		return nil, err
	}
	s.nodes.Describe(node, datanodes.Particulars{
		Version: req.GetRegistration().GetSoftwareVersion(), Release: c.attributes[hdfspb.AttributeRelease],
		LostCapacity: int64(req.GetVolumeFailureSummary().GetEstimatedCapacityLostTotal()),
	})
	s.nodes.Heartbeat(node, storages, int64(req.GetXceiverCount()), int64(req.GetFailedVolumes()))

	standing, err := s.owners.Heartbeat(ctx, node.ID, req.GetRequestFullBlockReportLease())
	resp.Cmds = s.keyUpdate(node.ID)
	if !standing.Owner {
		return resp, err
	}
	resp.HaStatus = &hdfspb.NNHAStatusHeartbeat{State: hdfspb.NNHAStatusHeartbeat_ACTIVE.Enum(), Txid: new(uint64(standing.Epoch))}
	if standing.Register {
		resp.Cmds = append(resp.Cmds, registerAgain)
		return resp, nil
	}
	if req.GetRequestFullBlockReportLease() {
		resp.FullBlockReportLeaseId = s.reportLease(ctx, standing.Tenure)
	}
	limit, err := bandwidth.Take(ctx, s.runner, standing.Tenure)
	if err != nil {
		return nil, err
	}
	if limit > 0 {
		resp.Cmds = append(resp.Cmds, &hdfspb.DatanodeCommand{
			CmdType: hdfspb.DatanodeCommand_BalancerBandwidthCommand.Enum(), BalancerCmd: &hdfspb.BalancerBandwidthCommand{Bandwidth: new(uint64(limit))},
		})
	}
	if command := s.recoveryCommand(ctx, standing.Tenure); command != nil {
		resp.Cmds = append(resp.Cmds, command)
	}
	if command := s.transferCommand(ctx, standing.Tenure, int64(req.GetXmitsInProgress())); command != nil {
		resp.Cmds = append(resp.Cmds, command)
	}
	if orders := s.deletions.Take(standing.Tenure); len(orders) > 0 {
		resp.Cmds = append(resp.Cmds, s.invalidate(orders))
	}
	return resp, nil
}

func (s datanodeService) workingStorages(ctx context.Context, node *datanodes.Node, reports []*hdfspb.StorageReport) ([]datanodes.Storage, error) {
	storages := make([]datanodes.Storage, 0, len(reports))
	for _, report := range reports {
		if report.GetFailed() {
			continue
		}
		storages = append(storages, datanodes.Storage{Storage: namedStorage(node, report.GetStorageUuid(), report.GetStorage()), Usage: datanodes.Usage{
			Capacity: int64(report.GetCapacity()), Used: int64(report.GetDfsUsed()),
			Remaining: int64(report.GetRemaining()), PoolUsed: int64(report.GetBlockPoolUsed()), Other: int64(report.GetNonDfsUsed()),
		}})
	}
	named := make([]*ndbschema.Storage, len(storages))
	for i := range storages {
		named[i] = &storages[i].Storage
	}
	return storages, s.nodes.Identify(ctx, named...)
}

func (s datanodeService) invalidate(orders []deletions.Order) *hdfspb.DatanodeCommand {
	command := &hdfspb.BlockCommand{Action: hdfspb.BlockCommand_INVALIDATE.Enum(), BlockPoolId: &s.cluster.PoolID}
	for _, order := range orders {
		command.Blocks = append(command.Blocks, &hdfspb.Block{BlockId: new(uint64(order.BlockID)), GenStamp: new(uint64(order.Stamp))})
	}
	return &hdfspb.DatanodeCommand{CmdType: hdfspb.DatanodeCommand_BlockCommand.Enum(), BlkCmd: command}
}

func (s datanodeService) errorReport(_ context.Context, c caller, req *hdfspb.ErrorReportRequest) (*hdfspb.ErrorReportResponse, error) {
	s.log.WithFields(logrus.Fields{
		"datanode": req.GetRegistration().GetDatanodeId().GetDatanodeUuid(),
		"code":     hdfspb.ErrorReportRequest_ErrorCode(req.GetErrorCode()).String(),
		"report":   req.GetMsg(),
	}).Warn("datanode reports an error")
	if node, err := s.sender(c, req.GetRegistration()); err == nil && req.GetErrorCode() == uint32(hdfspb.ErrorReportRequest_FATAL_DISK_ERROR) {
		s.nodes.Bury(node)
	}
	return new(hdfspb.ErrorReportResponse), nil
}

// sender returns the registered datanode that a call comes from.
func (s datanodeService) sender(c caller, registration *hdfspb.DatanodeRegistration) (*datanodes.Node, error) {
	if err := s.checkCluster(registration); err != nil {
		return nil, err
	}
	id := registration.GetDatanodeId()
	if s.claims.isAnothers(id.GetDatanodeUuid(), c) {
		return nil, fault.UnregisteredCaller.Errorf("datanode %q is not registered as %s", id.GetDatanodeUuid(), c.call.Principal)
	}
	return s.nodes.Caller(id.GetDatanodeUuid(), int64(id.GetXferPort()))
}

func (s datanodeService) checkCluster(registration *hdfspb.DatanodeRegistration) error {
	info, want := registration.GetStorageInfo(), s.cluster
	if info.GetClusterId() == want.ClusterID && int64(info.GetNamespaceId()) == want.NamespaceID && int64(info.GetCTime()) == want.CreatedAt {
		return nil
	}
	return fault.ForeignDatanode.Errorf(
		"datanode %q is of cluster %q, namespace %d, time %d; this is cluster %q, namespace %d, time %d",
		registration.GetDatanodeId().GetDatanodeUuid(), info.GetClusterId(), info.GetNamespaceId(), info.GetCTime(),
		want.ClusterID, want.NamespaceID, want.CreatedAt)
}

// checkEncryption refuses a datanode that no client could use. Apache's do not say whether they
// encrypt. The refusal is not one that stops a datanode, since the fault may be this namenode's.
func (s datanodeService) checkEncryption(id *hdfspb.DatanodeID, c caller) error {
	ours := strconv.FormatBool(s.settings.Defaults.GetEncryptDataTransfer())
	theirs := c.attributes[hdfspb.AttributeEncrypts]
	if theirs == "" || theirs == ours {
		return nil
	}
	return fault.Failed.Errorf("%s is %s on this namenode, but %q on datanode %q, so no client could use it",
		security.KeyEncryptTransfer, ours, theirs, id.GetDatanodeUuid())
}

// storage returns the storage that a message names, with its id.
func (s datanodeService) storage(ctx context.Context, node *datanodes.Node, uuid string, full *hdfspb.DatanodeStorage) (ndbschema.Storage, error) {
	storage := namedStorage(node, uuid, full)
	err := s.nodes.Identify(ctx, &storage)
	return storage, err
}

// namedStorage returns a storage that a message names in full or, in the older form,
// only by UUID.
func namedStorage(node *datanodes.Node, uuid string, full *hdfspb.DatanodeStorage) ndbschema.Storage {
	if full != nil {
		uuid = full.GetStorageUuid()
	}
	return ndbschema.Storage{StorageKey: ndbschema.StorageKey{Datanode: node.ID, UUID: uuid}, Type: int64(full.GetStorageType())}
}
