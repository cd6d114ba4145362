package service

import (
	"context"

	"github.com/sirupsen/logrus"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/owners"
	"herdfs/namenode/internal/placement"
)

// recoveryCommand returns the recoveries that a datanode is to lead, or nil. Its heartbeat
// does not fail for them: they stay queued.
func (s datanodeService) recoveryCommand(ctx context.Context, tenure owners.Tenure) *hdfspb.DatanodeCommand {
	orders, err := s.recoveries.Take(ctx, tenure, s.nodes.Roster())
	if err != nil {
		s.log.WithError(err).Warn("cannot order a block's recovery")
	}
	command := new(hdfspb.BlockRecoveryCommand)
	for _, order := range orders {
		recovering, err := s.recoveringBlock(ctx, order)
		if err != nil {
			s.log.WithError(err).WithField("block", order.Block.ID).Warn("cannot order a block's recovery")
			continue
		}
		command.Blocks = append(command.Blocks, recovering)
	}
	if len(command.Blocks) == 0 {
		return nil
	}
	return &hdfspb.DatanodeCommand{CmdType: hdfspb.DatanodeCommand_BlockRecoveryCommand.Enum(), RecoveryCmd: command}
}

func (s datanodeService) recoveringBlock(ctx context.Context, order *blocks.Order) (*hdfspb.RecoveringBlock, error) {
	holders := order.Block.Participants()
	if err := s.nodes.Learn(ctx, holders); err != nil {
		return nil, err
	}
	sites := placement.ForRecovery(s.nodes.Roster(), holders)
	recovering := &hdfspb.RecoveringBlock{NewGenStamp: new(uint64(order.Stamp)), Block: s.locatedBlock(&order.Block.Block, unknownOffset, sites)}
	if order.TruncateTo > 0 {
		recovering.TruncateBlock = &hdfspb.Block{BlockId: new(uint64(order.Block.ID)), GenStamp: recovering.NewGenStamp, NumBytes: new(uint64(order.TruncateTo))}
	}
	return recovering, nil
}

func (s datanodeService) commitBlockSynchronization(
	ctx context.Context, _ caller, req *hdfspb.CommitBlockSynchronizationRequest,
) (*hdfspb.CommitBlockSynchronizationResponse, error) {
	block, err := s.blockRef(req.GetBlock())
	if err != nil {
		return nil, err
	}
	if !req.GetCloseFile() {
		return nil, fault.Lacking("a block recovery that leaves its file open")
	}
	holders, err := s.targets(ctx, req.GetNewTargets(), req.GetNewTargetStorages())
	if err != nil {
		return nil, err
	}
	outcome := blocks.Outcome{
		Ref:     blocks.Ref{ID: block.ID, Stamp: int64(req.GetNewGenStamp()), Length: int64(req.GetNewLength())},
		Holders: holders, Empty: req.GetDeleteBlock(),
	}
	if err := s.namespace.ConcludeRecovery(ctx, outcome); err != nil {
		return nil, err
	}
	s.log.WithFields(logrus.Fields{"block": block.ID, "length": outcome.Length, "replicas": len(holders)}).Info("block recovered")
	return new(hdfspb.CommitBlockSynchronizationResponse), nil
}
