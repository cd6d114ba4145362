package service

import (
	"context"
	"errors"
	"slices"
	"time"

	"herdfs/namenode/internal/chore"
	"herdfs/namenode/internal/retries"
	"herdfs/namenode/internal/schedule"
	"herdfs/namenode/internal/trash"
)

// bells wake this namenode's chores.
type bells struct {
	deleted, abandoned, condemned, recovering, offered, moving, evicting, taking, peers chore.Bell
}

func newBells() bells {
	bell := chore.NewBell
	return bells{bell(), bell(), bell(), bell(), bell(), bell(), bell(), bell(), bell()}
}

func (b bells) all() []chore.Bell {
	return []chore.Bell{b.deleted, b.abandoned, b.condemned, b.recovering, b.offered, b.moving, b.evicting, b.taking, b.peers}
}

// Chores returns the background jobs, for the caller to run. Work on the whole
// namespace falls to the leader or is shared out, and work for a datanode falls to
// its owner.
func (p *Parts) Chores() []chore.Chore {
	leader := p.member.AsLeader
	return slices.Concat(p.upkeepChores(), p.smallFileChores(), p.warmingChores(), p.relocationChores(), p.tokenChores(), p.undeleteChores(), []chore.Chore{
		{Name: "reclaim", Round: leader(p.namespace.Reclaim), Interval: time.Minute, Rest: 50 * time.Millisecond, Bell: p.bells.deleted},
		{Name: "sweep", Round: leader(p.sweep), Interval: 10 * time.Minute},
		{Name: "moments", Round: leader(p.runner.TendMoments), Interval: 5 * time.Second},
		// A namenode that is frozen with a call in hand must be evicted before the answer goes.
		{Name: "retry cache", Round: p.member.InShares(p.sweepCalls), Interval: p.settings.RetryExpiry / 2, Delay: p.settings.Heartbeats.EvictionBound()},
		{Name: "thaw", Round: p.namespace.ThawAbandoned, Interval: time.Minute, Bell: p.bells.abandoned},
		{Name: "deletions", Round: p.deletions.Prepare, Interval: time.Minute, Rest: 500 * time.Millisecond, Bell: p.bells.condemned},
		{Name: "report permits", Round: p.desk.Settle, Interval: p.settings.Heartbeats.Interval, Bell: p.desk.Bell()},
		{Name: "report schedule", Round: leader(schedule.NewAllotter(p.runner, p.member, p.settings.Reports.Leases).Round), Interval: p.settings.Heartbeats.Interval},
		{Name: "recoveries", Round: p.recoveries.Prepare, Interval: p.recoveries.Interval(), Rest: 50 * time.Millisecond, Bell: p.bells.recovering},
		{Name: "leases", Round: leader(p.expirer.Round), Interval: p.expirer.Interval()},
		{Name: "quarantine", Round: leader(p.warden.Round), Interval: p.warden.Interval()},
		{Name: "trash", Round: leader(trash.NewEmptier(p.settings.Trash, p.namespace, p.log).Round), Interval: time.Second},
		p.historyChore(), p.rewriteChore(),
		{Name: "room", Round: p.watchRoom(), Interval: time.Second},
		p.vitals.Chore(), p.holdings.Chore(),
		{Name: "rivals", Round: p.noteRivals, Interval: time.Minute, Bell: p.bells.peers},
		{Name: "silent peers", Round: p.forgetSilent, Interval: max(p.settings.Timeouts.Return, p.settings.Heartbeats.Interval)},
	})
}

// noteRivals tells the runner of other namenodes. The owners of a block's datanodes
// all store their reports of it at the same moment.
func (p *Parts) noteRivals(context.Context) error {
	p.runner.SetRivals(p.member.View().HasPeers())
	return nil
}

func (p *Parts) sweep(ctx context.Context) error {
	return errors.Join(p.leases.Sweep(ctx, p.settings.HardLeaseLimit), p.runner.Sweep(ctx))
}

func (p *Parts) sweepCalls(ctx context.Context, share, shares int) error {
	return retries.Sweep(ctx, p.runner, p.namespace.Now().Add(-p.settings.RetryExpiry), share, shares)
}

// forgetSilent lets go of the clients and datanodes that this namenode no longer
// hears from.
func (p *Parts) forgetSilent(ctx context.Context) error {
	p.leases.Forget()
	roster := p.nodes.Roster()
	return p.owners.Release(ctx, func(datanode int64) bool {
		node := roster.Find(datanode)
		return node != nil && !roster.Fresh(node)
	})
}
