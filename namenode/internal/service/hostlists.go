package service

import (
	"context"
	"slices"

	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/hostlists"
	"herdfs/ndbschema"
)

// AdoptHostLists is for a namenode that has just joined. Its files count only if it is the
// first, since those of one that was away may be out of date.
func (p *Parts) AdoptHostLists(ctx context.Context) error {
	view := p.member.View()
	differ, err := p.adoptHostListsIf(ctx, !view.HasPeers())
	if differ {
		p.elders = slices.DeleteFunc(slices.Clone(view.Members), func(m ndbschema.Namenode) bool { return m.ID >= view.Seat.Namenode })
	}
	return err
}

// adoptHostListsLate waits to see whether the earlier members are only what a crash has left
// behind. If so, this namenode was the first after all.
func (p *Parts) adoptHostListsLate(ctx context.Context) error {
	view := p.member.View()
	alive := slices.ContainsFunc(p.elders, func(elder ndbschema.Namenode) bool {
		return slices.ContainsFunc(view.Members, func(m ndbschema.Namenode) bool { return m.ID == elder.ID && m.Beats > elder.Beats })
	})
	switch {
	case alive:
		p.log.Warn("this namenode's host lists differ from the cluster's, which stay in force; dfsadmin -refreshNodes replaces them")
	case len(p.elders) == 0 || !view.Leads:
		return nil
	default:
		if _, err := p.adoptHostListsIf(ctx, true); err != nil {
			return err
		}
	}
	p.elders = nil
	return nil
}

// adoptHostListsIf reports whether the namenode is left with files that differ from the store.
func (p *Parts) adoptHostListsIf(ctx context.Context, first bool) (differ bool, _ error) {
	rules, configured, err := p.settings.Upkeep.ReadHostLists(ctx)
	if !configured || err != nil {
		return false, err
	}
	if same, err := p.nodes.HasHostRules(ctx, rules); same || err != nil || !first {
		return !same && err == nil, err
	}
	return false, p.setHostLists(ctx, rules)
}

// refreshHostLists makes this namenode's files the lists of the whole cluster.
func (p *Parts) refreshHostLists(ctx context.Context) ([]hostlists.Rule, error) {
	rules, _, err := p.settings.Upkeep.ReadHostLists(ctx)
	if err != nil {
		return nil, fault.Failed.Errorf("%v", err)
	}
	return rules, p.setHostLists(ctx, rules)
}

func (p *Parts) setHostLists(ctx context.Context, rules []hostlists.Rule) error {
	for _, rule := range rules {
		if !rule.Resolved() {
			p.log.WithField("host", rule.Host).Warn("a host list names a host that does not exist")
		}
	}
	return p.nodes.SetHostRules(ctx, rules)
}
