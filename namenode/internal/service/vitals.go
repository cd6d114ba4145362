package service

import (
	"context"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/members"
	"herdfs/namenode/internal/standings"
	"herdfs/namenode/internal/vitals"
)

func (p *Parts) readVitals(ctx context.Context) (*vitals.Stored, error) {
	return vitals.Read(ctx, p.namespace, p.nodes.Roster())
}

// Vitals says how the cluster stands. It waits for the store for two seconds at most.
func (p *Parts) Vitals(ctx context.Context) vitals.Vitals {
	v := vitals.Vitals{Stored: p.vitals.Last(), StoreErr: members.ErrCutOff}
	if !p.member.View().CutOff() {
		v.Stored, v.StoreErr = p.vitals.Fresh(ctx)
	}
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
