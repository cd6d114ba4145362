package reporting

import (
	"context"
	"errors"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/internal/hdfspb"
	"herdfs/internal/panics"
)

// maxRecoveries bounds the block recoveries that a service leads at once.
const maxRecoveries = 64

var errNoActive = errors.New("no namenode is active")

// startRecovery leads a block recovery away from the heartbeats, since a datanode
// that is down can hold it up for a minute.
func (s *Service) startRecovery(ctx context.Context, order *hdfspb.RecoveringBlock) {
	s.errands.Go(func() {
		select {
		case s.recoverySlots <- struct{}{}:
			defer func() { <-s.recoverySlots }()
		case <-ctx.Done():
			return
		}
		var outcome *hdfspb.CommitBlockSynchronizationRequest
		err := panics.Contain(s.opts.Log, "block recovery", func() (err error) {
			if outcome, err = s.opts.Recover(ctx, order); err != nil {
				return err
			}
			return s.commitRecovery(ctx, outcome)
		})
		block := order.GetBlock().GetB()
		log := s.opts.Log.WithFields(logrus.Fields{"pool": block.GetPoolId(), "block": int64(block.GetBlockId()), "recovery": order.GetNewGenStamp()})
		if err == nil {
			log.WithFields(logrus.Fields{"length": outcome.GetNewLength(), "replicas": len(outcome.NewTargets)}).Info("recovered a block")
		} else if ctx.Err() == nil {
			log.WithError(err).Warn("block recovery failed")
		}
	})
}

// commitRecovery gives the outcome of a recovery to the namenode that is obeyed.
// It outlasts a failover: otherwise the file would stay open until a namenode
// gave up on this recovery and began another.
func (s *Service) commitRecovery(ctx context.Context, outcome *hdfspb.CommitBlockSynchronizationRequest) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	var pauses backoff
	for {
		err := s.callActive(ctx, outcome)
		if err == nil || refusedForGood(err) {
			return err
		}
		select {
		case <-time.After(pauses.after(err, maxRedialPause)):
		case <-ctx.Done():
			return err
		}
	}
}

func (s *Service) callActive(ctx context.Context, outcome *hdfspb.CommitBlockSynchronizationRequest) error {
	active := s.obeyed()
	if active == nil {
		return errNoActive
	}
	own := link{addr: active.link.addr, opts: &s.opts} // the actor's may be busy with a full report
	defer own.close()
	return own.call(ctx, callTimeout, "commitBlockSynchronization", outcome, &hdfspb.CommitBlockSynchronizationResponse{})
}
