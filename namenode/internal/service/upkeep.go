package service

import (
	"context"
	"time"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/chore"
	"herdfs/namenode/internal/hostlists"
	"herdfs/namenode/internal/owners"
	"herdfs/namenode/internal/repair"
	"herdfs/namenode/internal/standings"
)

// UpkeepSettings are those by which blocks and datanodes are looked after.
type UpkeepSettings struct {
	repair.Settings
	// ForgetAfter is how long the rows of a lost storage are kept.
	ForgetAfter time.Duration
	// ZoneGrace is how long the datanodes of an absent zone are waited for.
	ZoneGrace time.Duration
	// RollCallExtension is how long a roll call waits for one more datanode.
	RollCallExtension time.Duration
	// ReadHostLists reads the configuration anew, and the files that it names, if any.
	ReadHostLists func(context.Context) (rules []hostlists.Rule, configured bool, err error)
}

func (p *Parts) newCrew() *repair.Crew {
	return repair.NewCrew(repair.Config{
		Settings: p.settings.Upkeep.Settings, Runner: p.runner, Nodes: p.nodes, Log: p.log, Placement: p.namespace.PlacementOf,
		Owns:      func(datanode int64) bool { _, owned := p.owners.Tenure(datanode); return owned },
		Condemned: chore.Ringers{p.bells.condemned, p.member}, Offered: chore.Ringers{p.bells.offered, p.member},
		Recovering: p.namespace.Recovering,
	})
}

func (p *Parts) upkeepChores() []chore.Chore {
	leader, shared, every := p.member.AsLeader, p.member.AmongHearers, p.settings.Upkeep.Interval
	monitor := &standings.Monitor{Runner: p.runner, Nodes: p.nodes, Member: p.member, Log: p.log, ZoneGrace: p.settings.Upkeep.ZoneGrace}
	forgetter := &standings.Forgetter{Runner: p.runner, Now: p.namespace.Now, After: p.settings.Upkeep.ForgetAfter, Replicas: p.reports.Forget}
	return []chore.Chore{
		{Name: "host lists", Round: p.nodes.RefreshHostRules, Interval: every, Delay: every},
		{Name: "own host lists", Round: p.adoptHostListsLate, Interval: p.settings.Heartbeats.Interval},
		{Name: "hearing", Round: p.countHeard(), Interval: every},
		{Name: "standings", Round: leader(monitor.Round), Interval: every, Delay: every},
		{Name: "lost storages", Round: leader(forgetter.Round), Interval: 20 * every, Delay: every},
		{Name: "roll call", Round: leader(p.rollCall.Round), Interval: every},
		{Name: "surveys", Round: shared(p.crew.Survey), Interval: every, Delay: every},
		{Name: "checks", Round: shared(p.crew.Check), Interval: every, Delay: every},
		{Name: "repairs", Round: shared(p.crew.Review), Interval: every},
		{Name: "copies", Round: p.crew.FindSources, Interval: every, Rest: min(every, 500*time.Millisecond), Bell: p.bells.offered},
	}
}

// countHeard returns a round that tells the other members how many datanodes this one hears.
func (p *Parts) countHeard() func(context.Context) error {
	deaf := false
	return func(context.Context) error {
		roster, heard := p.nodes.Roster(), int64(0)
		for _, node := range roster.Nodes {
			if node.Beating && roster.Fresh(node) {
				heard++
			}
		}
		p.member.SetHears(heard)
		if roster.Unheard() && !deaf {
			p.log.Warn("this namenode hears from no datanode; does their configuration list it?")
		}
		deaf = roster.Unheard()
		return nil
	}
}

// transferCommand returns the copies that a datanode is to make, or nil. A failure here must
// not cost the datanode the rest of its answer.
func (s datanodeService) transferCommand(ctx context.Context, tenure owners.Tenure, busy int64) *hdfspb.DatanodeCommand {
	orders, err := s.crew.Take(ctx, tenure, busy)
	if err != nil {
		s.log.WithError(err).Warn("cannot order the copying of blocks")
	}
	if len(orders) == 0 {
		return nil
	}
	command := &hdfspb.BlockCommand{Action: hdfspb.BlockCommand_TRANSFER.Enum(), BlockPoolId: &s.cluster.PoolID}
	for _, order := range orders {
		b := s.locatedBlock(&order.Block, 0, order.Targets)
		command.Blocks = append(command.Blocks, &hdfspb.Block{BlockId: b.GetB().BlockId, GenStamp: b.GetB().GenerationStamp, NumBytes: b.GetB().NumBytes})
		command.Targets = append(command.Targets, &hdfspb.DatanodeInfos{Datanodes: b.Locs})
		command.TargetStorageUuids = append(command.TargetStorageUuids, &hdfspb.StorageUuids{StorageUuids: b.StorageIds})
		command.TargetStorageTypes = append(command.TargetStorageTypes, &hdfspb.StorageTypes{StorageTypes: b.StorageTypes})
	}
	return &hdfspb.DatanodeCommand{CmdType: hdfspb.DatanodeCommand_BlockCommand.Enum(), BlkCmd: command}
}
