package service

import (
	"cmp"
	"context"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/chore"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/namespace"
	"herdfs/namenode/internal/rollcall"
)

// A gathering is the time in which datanodes that the store has never known find a namenode
// that started during a roll call. Writers wait for it rather than make do with too few.
type gathering struct {
	expected bool
	first    atomic.Pointer[time.Time]
}

func (g *gathering) noteRegistration(now time.Time) { g.first.CompareAndSwap(nil, &now) }

func (g *gathering) lasts(roster datanodes.Roster) bool {
	first := g.first.Load()
	return g.expected && (first == nil || roster.Now.Sub(*first) <= roster.Timeouts.Return)
}

func (p *Parts) assembleRollCall(ctx context.Context) (err error) {
	p.rollCall = &rollcall.Caller{
		Runner: p.runner, Nodes: p.nodes, Log: p.log, Extension: p.settings.Upkeep.RollCallExtension,
		Ended: chore.Ringers{p.bells.condemned, p.member},
	}
	if p.gathering.expected, err = dal.View(ctx, p.runner, namespace.InRollCall); p.gathering.expected {
		p.log.Warn(`no replica is deleted until the roll call has ended; "herdfs migrate status" shows how far it has come`)
	}
	return err
}

// checkNoRollCall refuses a balancer, which would take the datanodes that have come for all.
func (p *Parts) checkNoRollCall(ctx context.Context) error {
	if calling, err := dal.View(ctx, p.runner, namespace.InRollCall); calling || err != nil {
		return cmp.Or(err, fault.Failed.Errorf("No replica can be moved yet. %s", blocks.RollCallTip))
	}
	return nil
}

func (s operatorService) getRollCall(ctx context.Context, _ caller, _ *hdfspb.GetRollCallRequest) (*hdfspb.RollCall, error) {
	status, err := s.rollCall.Status(ctx)
	resp := &hdfspb.RollCall{
		Stage: new(hdfspb.RollCall_Stage(status.Stage)), SinceMs: &status.Since, EndedAtMs: &status.EndedAt, EndedBy: &status.EndedBy,
		DatanodesReported: &status.Reported, DatanodesAwaited: &status.Awaited,
		CountedAtMs: &status.CountedAt, Blocks: &status.Blocks, Short: &status.Short, Absent: &status.Absent,
	}
	for _, a := range status.Absentees {
		resp.Absentees = append(resp.Absentees, &hdfspb.AbsentBlock{Id: &a.BlockID, Path: &a.Path})
	}
	return resp, err
}

func (s operatorService) endRollCall(ctx context.Context, c caller, req *hdfspb.EndRollCallRequest) (*hdfspb.RollCall, error) {
	ended, err := s.rollCall.End(ctx, c.user.Name, req.GetAcceptMissing())
	if err != nil {
		return nil, err
	}
	if ended {
		s.log.WithFields(logrus.Fields{"missing": req.GetAcceptMissing(), "user": c.user.Name, "from": c.ip()}).Warn("an operator has ended the roll call")
	}
	return s.getRollCall(ctx, c, nil)
}
