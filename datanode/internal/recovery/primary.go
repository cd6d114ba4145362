// Package recovery is block recovery, by which the replicas of a block are brought
// to one length when its writer has gone or its file is truncated.
//
// A namenode picks an id above the block's stamp, and one datanode as the
// [Primary]. That has each holder stop its writer and describe its replica,
// chooses a length, and has them finalize there with the id as their stamp. It
// then tells the namenode. A recovery that fails is begun again by the namenode,
// with a higher id, which fences the old one.
package recovery

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/datanode/internal/replicas"
	"herdfs/hadooprpc"
	"herdfs/internal/blocklist"
	"herdfs/internal/hdfspb"
	"herdfs/internal/panics"
	"herdfs/internal/security"
)

// Options configure a [Primary].
type Options struct {
	Store  *replicas.Store
	Log    logrus.FieldLogger
	Dial   func(ctx context.Context, addr string) (net.Conn, error)
	Caller *security.Client
	// Timeout bounds each call to another datanode, unless it is zero.
	Timeout time.Duration
	// UseHostnames reaches other datanodes by name instead of by IP address.
	UseHostnames bool
}

// Primary leads recoveries.
type Primary struct{ opts Options }

// NewPrimary returns the primary of the datanode that has opts.Store.
func NewPrimary(opts Options) *Primary { return &Primary{opts} }

// A member is a datanode's part in one recovery.
type member struct {
	participant
	node    *hdfspb.DatanodeID
	replica blocklist.Replica // as it was found; empty if there is none
	storage string            // that holds the recovered replica
	err     error
}

// Recover carries out a namenode's order, and returns what to tell it.
func (p *Primary) Recover(ctx context.Context, order *hdfspb.RecoveringBlock) (*hdfspb.CommitBlockSynchronizationRequest, error) {
	block := order.GetBlock().GetB()
	if int64(block.GetBlockId()) < 0 {
		return nil, errors.New("erasure-coded blocks are not supported by this datanode")
	}
	members, err := p.survey(ctx, order)
	if err != nil {
		return nil, err
	}
	found := make([]blocklist.Replica, len(members))
	for i, m := range members {
		found[i] = m.replica
	}
	chosen, resultID := planRecovery(found, int64(block.GetNumBytes())), block.BlockId
	if cut := order.TruncateBlock; cut != nil {
		if chosen, err = planTruncate(found, int64(cut.GetNumBytes())); err != nil {
			return nil, err
		}
		resultID = cut.BlockId
	}
	outcome := &hdfspb.CommitBlockSynchronizationRequest{
		Block: block, NewGenStamp: order.NewGenStamp, NewLength: new(uint64(chosen.length)),
		CloseFile: new(true), DeleteBlock: new(len(chosen.keep) == 0),
	}
	if order.TruncateBlock == nil && uint64(chosen.length) < block.GetNumBytes() && len(members) < len(order.Block.Locs) {
		return nil, fmt.Errorf("the block had %d bytes, and only a datanode that did not answer can still have them", block.GetNumBytes())
	}
	if outcome.GetDeleteBlock() {
		return outcome, nil
	}

	var kept []*member
	for _, i := range chosen.keep {
		kept = append(kept, members[i])
	}
	kept, err = p.askAll(block, kept, func(m *member) error {
		resp, err := m.Update(ctx, &hdfspb.UpdateReplicaUnderRecoveryRequest{
			Block: &hdfspb.ExtendedBlock{
				PoolId: block.PoolId, BlockId: block.BlockId, GenerationStamp: new(uint64(m.replica.Stamp)), NumBytes: new(uint64(m.replica.Length)),
			},
			RecoveryId: order.NewGenStamp, NewLength: outcome.NewLength, NewBlockId: resultID,
		})
		m.storage = resp.GetStorageUuid()
		return err
	})
	if err != nil {
		return nil, err
	}
	for _, m := range kept {
		outcome.NewTargets = append(outcome.NewTargets, m.node)
		outcome.NewTargetStorages = append(outcome.NewTargetStorages, m.storage)
	}
	return outcome, nil
}

// survey begins the recovery on every datanode of the order, and returns those
// that answered.
func (p *Primary) survey(ctx context.Context, order *hdfspb.RecoveringBlock) ([]*member, error) {
	var members []*member
	for _, node := range order.GetBlock().GetLocs() {
		members = append(members, &member{participant: p.reach(node.GetId()), node: node.GetId()})
	}
	answered, err := p.askAll(order.GetBlock().GetB(), members, func(m *member) error {
		resp, err := m.Init(ctx, &hdfspb.InitReplicaRecoveryRequest{Block: order})
		if err != nil || !resp.GetReplicaFound() {
			return err
		}
		if resp.Block == nil || resp.State == nil || resp.GetState() > hdfspb.ReplicaState_RWR {
			return fmt.Errorf("its replica cannot be recovered: %v", resp)
		}
		m.replica = blocklist.Replica{Stamp: int64(resp.Block.GetGenStamp()), Length: int64(resp.Block.GetNumBytes()), State: blocklist.State(resp.GetState())}
		return nil
	})
	for _, m := range members {
		if remote, ok := errors.AsType[*hadooprpc.Error](m.err); ok && remote.Class == inProgressException {
			return nil, fmt.Errorf("another recovery has overtaken this one: %w", m.err)
		}
	}
	return answered, err
}

func (p *Primary) reach(node *hdfspb.DatanodeID) participant {
	if node.GetDatanodeUuid() == p.opts.Store.DatanodeID() {
		return Local{p.opts.Store}
	}
	host := node.GetIpAddr()
	if p.opts.UseHostnames {
		host = node.GetHostName()
	}
	return remote{addr: net.JoinHostPort(host, strconv.FormatUint(uint64(node.GetIpcPort()), 10)), opts: &p.opts}
}

// askAll calls the members at once, so that silent ones cost one timeout between
// them. It returns those that succeeded, or an error if none did.
func (p *Primary) askAll(block *hdfspb.ExtendedBlock, members []*member, ask func(*member) error) ([]*member, error) {
	var calls panics.WaitGroup
	for _, m := range members {
		calls.Go(func() {
			if err := ask(m); err != nil {
				m.err = fmt.Errorf("datanode %s:%d: %w", m.node.GetIpAddr(), m.node.GetXferPort(), err)
			}
		})
	}
	calls.Wait()
	var failures error
	for _, m := range members {
		failures = errors.Join(failures, m.err)
	}
	succeeded := slices.DeleteFunc(slices.Clone(members), func(m *member) bool { return m.err != nil })
	if len(succeeded) == 0 {
		return nil, errors.Join(errors.New("no datanode could take part"), failures)
	}
	if failures != nil {
		p.opts.Log.WithError(failures).WithFields(logrus.Fields{"pool": block.GetPoolId(), "block": int64(block.GetBlockId())}).
			Warn("some datanodes take no part in a block recovery")
	}
	return succeeded, nil
}
