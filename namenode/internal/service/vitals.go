package service

import (
	"context"
	"slices"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/members"
	"herdfs/namenode/internal/reports"
	"herdfs/namenode/internal/standings"
	"herdfs/namenode/internal/vitals"
)

func (p *Parts) assembleVitals() {
	p.started = p.namespace.Now()
	p.vitals = vitals.NewReader("vitals", func(ctx context.Context) (*vitals.Stored, error) {
		return vitals.Read(ctx, p.namespace, p.nodes.Roster())
	})
	p.holdings = vitals.NewReader("holdings", func(ctx context.Context) (map[int64]reports.Holding, error) {
		roster := p.nodes.Roster()
		return p.reports.Holdings(ctx, slices.DeleteFunc(slices.Clone(roster.Nodes), roster.Dead))
	})
}

// fresh does not wait for a store that is known to be out of reach.
func fresh[T any](ctx context.Context, r *vitals.Reader[T], view *members.View) (T, error) {
	if view.CutOff() {
		return r.Last(), members.ErrCutOff
	}
	return r.Fresh(ctx)
}

// Vitals says how the cluster stands. It waits for the store for two seconds at most.
func (p *Parts) Vitals(ctx context.Context) vitals.Vitals {
	var v vitals.Vitals
	v.Stored, v.StoreErr = fresh(ctx, p.vitals, p.member.View())
	v.Roster, v.View, v.Health, v.Full = p.nodes.Roster(), p.member.View(), p.crew.Tally(), p.runner.Room()
	v.Space = vitals.Space(v.Roster)
	var progress map[int64]standings.Progress
	if v.Stored != nil {
		progress = v.Stored.Progress
	}
	for _, n := range reportedOf(v.Roster, progress, hdfspb.DatanodeReportType_ALL) {
		v.Datanodes = append(v.Datanodes, vitals.Datanode{
			Node: n.Node, Progress: n.Progress, Addr: transferAddr(n.Node), AdminState: n.adminState(), Dead: n.dead, Stale: n.stale,
		})
	}
	return v
}
