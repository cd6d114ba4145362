package reporting

import (
	"context"
	"errors"
	"fmt"

	"github.com/sirupsen/logrus"

	"herdfs/datanode/internal/replicas"
	"herdfs/internal/hdfspb"
	"herdfs/internal/panics"
)

// startTransfers carries out a TRANSFER command away from the heartbeats. All its
// blocks are sent at once: the namenode decides how many, by the count that it is
// given of those under way.
func (a *actor) startTransfers(ctx context.Context, cmd *hdfspb.BlockCommand) {
	s, orders := a.service, transferOrders(cmd)
	if skipped := len(cmd.Blocks) - len(orders); skipped > 0 {
		a.log.WithField("blocks", skipped).Warn("refusing a TRANSFER that names no target")
	}
	s.opts.Xmits.Add(int64(len(orders)))
	s.xmits.Add(int64(len(orders)))
	for _, order := range orders {
		s.errands.Go(func() {
			err := panics.Contain(a.log, "sending a replica", func() error { return a.transfer(ctx, order) })
			s.opts.Xmits.Add(-1)
			// Orders come only with heartbeats, and small blocks take far less than the interval.
			if s.xmits.Add(-1) == 0 && err == nil {
				if obeyed := s.obeyed(); obeyed != nil {
					obeyed.hurry()
				}
			}
		})
	}
}

func (a *actor) transfer(ctx context.Context, order *hdfspb.OpTransferBlock) error {
	block := order.Header.BaseHeader.Block
	id := int64(block.GetBlockId())
	log := a.log.WithFields(logrus.Fields{"pool": block.GetPoolId(), "block": id})
	err := a.service.opts.Replicate(ctx, order)
	if errors.Is(err, replicas.ErrNotFound) {
		a.notify(hdfspb.ErrorReportRequest_INVALID_BLOCK,
			fmt.Sprintf("cannot send %s:blk_%d_%d: %v", block.GetPoolId(), id, block.GetGenerationStamp(), err))
	}
	if err == nil {
		log.WithField("targets", len(order.Targets)).Debug("sent a replica")
	} else if ctx.Err() == nil {
		log.WithError(err).Warn("replica not sent")
	}
	return err
}

// transferOrders takes a command apart by block, leaving out any without a target.
// The empty client name is what tells a target that a datanode is writing.
func transferOrders(cmd *hdfspb.BlockCommand) (orders []*hdfspb.OpTransferBlock) {
	for i, b := range cmd.Blocks {
		targets := at(cmd.Targets, i).GetDatanodes()
		if len(targets) == 0 {
			continue
		}
		block := &hdfspb.ExtendedBlock{PoolId: cmd.BlockPoolId, BlockId: b.BlockId, GenerationStamp: b.GenStamp, NumBytes: b.NumBytes}
		orders = append(orders, &hdfspb.OpTransferBlock{
			Header:             &hdfspb.ClientOperationHeader{BaseHeader: &hdfspb.BaseHeader{Block: block}, ClientName: new("")},
			Targets:            targets,
			TargetStorageTypes: at(cmd.TargetStorageTypes, i).GetStorageTypes(),
			TargetStorageIds:   at(cmd.TargetStorageUuids, i).GetStorageUuids(),
		})
	}
	return orders
}

// at returns nil past the end of a list.
func at[T any](list []*T, i int) *T {
	if i < len(list) {
		return list[i]
	}
	return nil
}
