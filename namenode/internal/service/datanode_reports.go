package service

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/internal/blocklist"
	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/owners"
	"herdfs/namenode/internal/reports"
	"herdfs/namenode/internal/schedule"
	"herdfs/ndbschema"
)

// ReportSettings govern whole reports.
type ReportSettings struct {
	// CheckInterval is the least time between a storage's full checks.
	CheckInterval time.Duration
	// Leases is the most reports that run at once in the cluster.
	Leases      int
	LeaseLength time.Duration
}

// reportLease returns the answer to an owner's datanode that asks for leave to report. The
// rest of a heartbeat matters more, so a failure is only logged.
func (s datanodeService) reportLease(ctx context.Context, tenure owners.Tenure) *uint64 {
	id, err := s.desk.Ask(ctx, tenure)
	if err != nil {
		s.log.WithError(err).Warn("cannot grant a report lease")
	}
	return &id
}

func (s datanodeService) blockReport(ctx context.Context, c caller, req *hdfspb.BlockReportRequest) (*hdfspb.BlockReportResponse, error) {
	node, err := s.reporter(c, req.GetRegistration(), req.GetBlockPoolId())
	if err != nil {
		return nil, err
	}
	defer s.nodes.Attend(node)()
	// A list is taken even if its lease has ended. Apache's datanode would not send another.
	part := req.GetContext()
	s.desk.Use(node.ID, part.GetLeaseId())
	if part.GetCurRpc()+1 >= part.GetTotalRpcs() {
		defer s.desk.End(node.ID, part.GetLeaseId())
	}
	tenure, owned := s.owners.Tenure(node.ID)
	if owned {
		err = s.storeLists(tenure.Fenced(ctx), node, tenure.Epoch, req.GetReports())
	}
	if !owned || overtaken(err) {
		s.owners.Dropped(node.ID)
		err = nil
	}
	return new(hdfspb.BlockReportResponse), err
}

func (s datanodeService) storeLists(ctx context.Context, node *datanodes.Node, epoch int64, lists []*hdfspb.StorageBlockReport) error {
	for _, list := range lists {
		held, err := blocklist.Decode(list)
		if err != nil {
			return fault.InvalidArgument.Errorf("%v", err)
		}
		storage, err := s.storage(ctx, node, "", list.GetStorage())
		if err != nil {
			return err
		}
		c, err := s.reports.Full(ctx, storage, epoch, held)
		if err != nil {
			return err
		}
		s.logReport(node, c, "full block report")
	}
	return nil
}

// overtaken reports whether err only means that a report must be sent again.
func overtaken(err error) bool {
	return errors.Is(err, owners.ErrDisowned) || errors.Is(err, schedule.ErrLeaseVoid) ||
		errors.Is(err, reports.ErrForgotten) || errors.Is(err, reports.ErrRepeated)
}

func (s datanodeService) logReport(node *datanodes.Node, c *reports.Comparison, kind string) {
	log := s.log.WithFields(logrus.Fields{"datanode": node.UUID, "storage": c.Storage.UUID})
	log.WithFields(logrus.Fields{
		"mismatches": c.Mismatches, "differences": c.Differences, "rows_read": c.RowsRead, "full_check": c.FullCheck,
	}).Info(kind)
	if c.Repairs > 0 {
		log.WithField("buckets", c.Repairs).Warn("repaired stored hashes that disagreed with their rows")
	}
}

func (s datanodeService) blockReceivedAndDeleted(ctx context.Context, c caller, req *hdfspb.BlockReceivedAndDeletedRequest) (*hdfspb.BlockReceivedAndDeletedResponse, error) {
	node, err := s.reporter(c, req.GetRegistration(), req.GetBlockPoolId())
	if err != nil {
		return nil, err
	}
	inOrder := s.lastCalls.note(node.ID, c.call)
	for _, report := range req.GetBlocks() {
		storage, err := s.storage(ctx, node, report.GetStorageUuid(), report.GetStorage())
		if err != nil {
			return nil, err
		}
		changes := make([]reports.Change, len(report.GetBlocks()))
		for i, info := range report.GetBlocks() {
			if changes[i], err = s.change(node, info); err != nil {
				return nil, err
			}
		}
		stored, err := s.owners.IfOwner(ctx, node.ID, func(ctx context.Context) error {
			return s.reports.Incremental(dal.WithFence(ctx, func(*dal.Tx) error { return inOrder() }), storage, changes)
		})
		if err == nil && !stored {
			err = inOrder()
		}
		if err != nil {
			return nil, err
		}
		if stored {
			s.finishMoves(ctx, changes)
		} else {
			s.reports.Overhear(storage, changes)
		}
	}
	return new(hdfspb.BlockReceivedAndDeletedResponse), nil
}

// finishMoves examines the blocks that a balancer has copied, without waiting for their
// checks' turn: it looks for the space to be free within a few heartbeats. The checks stay
// queued if this fails, so a failure is only logged.
func (s datanodeService) finishMoves(ctx context.Context, changes []reports.Change) {
	var moved []int64
	for _, c := range changes {
		if c.Replaces != 0 {
			moved = append(moved, c.BlockID)
		}
	}
	slices.Sort(moved)
	if err := s.crew.CheckNow(ctx, slices.Compact(moved)); err != nil {
		s.log.WithError(err).Warn("cannot examine blocks that have been moved")
	}
}

func (s datanodeService) change(node *datanodes.Node, info *hdfspb.ReceivedDeletedBlockInfo) (reports.Change, error) {
	b := info.GetBlock()
	c := reports.Change{BlockID: int64(b.GetBlockId())}
	c.Stamp, c.Length = int64(b.GetGenStamp()), int64(b.GetNumBytes())
	if c.Length < 0 {
		return c, fault.InvalidArgument.Errorf("block %d is reported with the negative length %d", c.BlockID, c.Length)
	}
	switch info.GetStatus() {
	case hdfspb.ReceivedDeletedBlockInfo_RECEIVING:
		c.State = ndbschema.BeingWritten
	case hdfspb.ReceivedDeletedBlockInfo_RECEIVED:
		c.State = ndbschema.Finalized
		if source := s.nodes.ID(info.GetDeleteHint()); source != node.ID {
			c.Replaces = source
		}
	case hdfspb.ReceivedDeletedBlockInfo_DELETED:
		c.Gone = true
	default:
		return c, fault.InvalidArgument.Errorf("block %d is reported with the unknown status %d", c.BlockID, info.GetStatus())
	}
	return c, nil
}

func (s datanodeService) reporter(c caller, registration *hdfspb.DatanodeRegistration, pool string) (*datanodes.Node, error) {
	node, err := s.sender(c, registration)
	if err != nil {
		return nil, err
	}
	return node, s.checkPool(pool)
}
