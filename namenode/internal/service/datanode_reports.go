package service

import (
	"context"

	"github.com/sirupsen/logrus"

	"herdfs/internal/blocklist"
	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/reports"
	"herdfs/ndbschema"
)

func (s datanodeService) blockReport(ctx context.Context, _ caller, req *hdfspb.BlockReportRequest) (*hdfspb.BlockReportResponse, error) {
	node, err := s.reporter(req.GetRegistration(), req.GetBlockPoolId())
	if err != nil {
		return nil, err
	}
	for _, report := range req.GetReports() {
		replicas, err := blocklist.Decode(report)
		if err != nil {
			return nil, fault.InvalidArgument.Errorf("%v", err)
		}
		storage, err := s.storage(ctx, node, "", report.GetStorage())
		if err != nil {
			return nil, err
		}
		held := make([]reports.Change, 0, len(replicas))
		for _, r := range replicas {
			if r.State != blocklist.Temporary {
				status := ndbschema.ReplicaStatus{Stamp: r.Stamp, Length: r.Length, State: ndbschema.ReplicaState(r.State)}
				held = append(held, reports.Change{BlockID: r.ID, ReplicaStatus: status})
			}
		}
		var differences int
		stored, err := s.owners.IfOwner(ctx, node.ID, func(ctx context.Context) (err error) {
			differences, err = s.reports.Full(ctx, storage, held)
			return err
		})
		if err != nil {
			return nil, err
		}
		if !stored {
			s.owners.Dropped(node.ID)
			break
		}
		s.log.WithFields(logrus.Fields{
			"datanode": node.UUID, "storage": storage.UUID, "replicas": len(held), "differences": differences,
		}).Info("full block report")
	}
	return new(hdfspb.BlockReportResponse), nil
}

func (s datanodeService) blockReceivedAndDeleted(ctx context.Context, _ caller, req *hdfspb.BlockReceivedAndDeletedRequest) (*hdfspb.BlockReceivedAndDeletedResponse, error) {
	node, err := s.reporter(req.GetRegistration(), req.GetBlockPoolId())
	if err != nil {
		return nil, err
	}
	for _, report := range req.GetBlocks() {
		storage, err := s.storage(ctx, node, report.GetStorageUuid(), report.GetStorage())
		if err != nil {
			return nil, err
		}
		changes := make([]reports.Change, len(report.GetBlocks()))
		for i, info := range report.GetBlocks() {
			if changes[i], err = change(info); err != nil {
				return nil, err
			}
		}
		stored, err := s.owners.IfOwner(ctx, node.ID, func(ctx context.Context) error {
			return s.reports.Incremental(ctx, storage, changes)
		})
		if err != nil {
			return nil, err
		}
		if !stored {
			s.reports.Overhear(storage, changes)
		}
	}
	return new(hdfspb.BlockReceivedAndDeletedResponse), nil
}

func change(info *hdfspb.ReceivedDeletedBlockInfo) (reports.Change, error) {
	b := info.GetBlock()
	c := reports.Change{BlockID: int64(b.GetBlockId())}
	c.Stamp, c.Length = int64(b.GetGenStamp()), int64(b.GetNumBytes())
	switch info.GetStatus() {
	case hdfspb.ReceivedDeletedBlockInfo_RECEIVING:
		c.State = ndbschema.BeingWritten
	case hdfspb.ReceivedDeletedBlockInfo_RECEIVED:
		c.State = ndbschema.Finalized
	case hdfspb.ReceivedDeletedBlockInfo_DELETED:
		c.Gone = true
	default:
		return c, fault.InvalidArgument.Errorf("block %d is reported with the unknown status %d", c.BlockID, info.GetStatus())
	}
	return c, nil
}

func (s datanodeService) reporter(registration *hdfspb.DatanodeRegistration, pool string) (*datanodes.Node, error) {
	node, err := s.sender(registration)
	if err != nil {
		return nil, err
	}
	return node, s.checkPool(pool)
}
