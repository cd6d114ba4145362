package reporting

import (
	"context"
	"errors"
	"math"

	"github.com/sirupsen/logrus"

	"herdfs/datanode/internal/replicas"
	"herdfs/internal/hdfspb"
	"herdfs/internal/panics"
)

const (
	// maxQueuedDeletions counts commands, each of about a thousand blocks.
	maxQueuedDeletions = 1024
	// silentDeletion, as a block's length, asks that its deletion not be reported.
	silentDeletion = math.MaxInt64
)

var errRegister = errors.New("it asks this datanode to register again")

// deletion is an INVALIDATE command. Deleting files is slow, so it is done away
// from the heartbeats.
type deletion struct {
	pool   *replicas.Pool
	blocks []*hdfspb.Block
}

// execute carries out a namenode's commands. Any namenode may ask the node to
// register, and send it keys, which a standby's tokens will need once it takes over.
// The rest is for the one that is obeyed.
func (a *actor) execute(ctx context.Context, commands ...*hdfspb.DatanodeCommand) error {
	for _, cmd := range commands {
		switch kind := cmd.GetCmdType(); {
		case kind == hdfspb.DatanodeCommand_RegisterCommand:
			a.registration = nil
			return errRegister
		case kind == hdfspb.DatanodeCommand_NullDatanodeCommand, kind == hdfspb.DatanodeCommand_FinalizeCommand:
			// No volume with an upgrade to finalize is ever opened.
		case kind == hdfspb.DatanodeCommand_KeyUpdateCommand:
			switch err := a.takeKeys(cmd.GetKeyUpdateCmd().GetKeys()); {
			case err == nil:
			case !a.service.opts.Keys.Enabled():
				// The namenode has restarted with tokens on, and its blocks must not be served unchecked.
				return finalError{err}
			default:
				a.log.WithError(err).Warn("refusing an update of the block keys")
			}
		case !a.service.obeys(a):
			a.log.WithField("command", kind).Warn("ignoring a command from a namenode that is not the active one")
		case kind == hdfspb.DatanodeCommand_BlockCommand:
			a.executeBlockCommand(ctx, cmd.GetBlkCmd())
		case kind == hdfspb.DatanodeCommand_BlockRecoveryCommand:
			a.executeRecoveryCommand(ctx, cmd.GetRecoveryCmd())
		case kind == hdfspb.DatanodeCommand_BalancerBandwidthCommand:
			if rate := int64(cmd.GetBalancerCmd().GetBandwidth()); rate > 0 {
				a.log.WithField("bytesPerSecond", rate).Info("setting the bandwidth for balancing")
				a.service.opts.SetMoveBandwidth(rate)
			}
		default:
			a.log.WithField("command", kind).Warn("refusing a command that this datanode does not support")
		}
	}
	return nil
}

func (a *actor) takeKeys(keys *hdfspb.ExportedBlockKeys) error {
	return a.service.opts.Keys.Add(a.pool.Namespace().PoolID, keys)
}

func (a *actor) executeBlockCommand(ctx context.Context, cmd *hdfspb.BlockCommand) {
	switch {
	case !a.commands(cmd.GetBlockPoolId()):
	case cmd.GetAction() == hdfspb.BlockCommand_TRANSFER:
		a.startTransfers(ctx, cmd)
	case cmd.GetAction() != hdfspb.BlockCommand_INVALIDATE:
		a.log.WithField("command", cmd.GetAction()).Warn("refusing a command that this datanode does not support")
	default:
		select {
		case a.service.deletions <- deletion{a.pool, cmd.Blocks}:
		case <-ctx.Done():
		}
	}
}

func (a *actor) executeRecoveryCommand(ctx context.Context, cmd *hdfspb.BlockRecoveryCommand) {
	for _, order := range cmd.GetBlocks() {
		if a.commands(order.GetBlock().GetB().GetPoolId()) {
			a.service.startRecovery(ctx, order)
		}
	}
}

// commands reports whether a pool is the namenode's own, and complains if not.
func (a *actor) commands(poolID string) bool {
	own := poolID == a.pool.Namespace().PoolID
	if !own {
		a.log.WithField("pool", poolID).Warn("refusing a command for another block pool")
	}
	return own
}

func (s *Service) runDeletions(ctx context.Context) {
	for d := range s.deletions {
		for _, b := range d.blocks {
			if ctx.Err() != nil {
				return
			}
			id := int64(b.GetBlockId())
			haste := replicas.Routine
			if b.GetNumBytes() == silentDeletion {
				haste = replicas.Quiet
			}
			err := panics.Contain(s.opts.Log, "deleting a replica", func() error { return d.pool.Delete(id, int64(b.GetGenStamp()), haste) })
			if err != nil {
				s.opts.Log.WithError(err).WithFields(logrus.Fields{"pool": d.pool.Namespace().PoolID, "block": id}).
					Warn("replica not deleted")
			}
		}
	}
}
