package service

import (
	"context"

	"herdfs/namenode/internal/fault"
	"herdfs/namenode/internal/hostlists"
)

// AdoptHostLists is for a namenode that has just joined. Its files count only if it is the
// first, since those of one that was away may be out of date.
func (p *Parts) AdoptHostLists(ctx context.Context) (err error) {
	p.listsDiffer, err = p.adoptHostListsIf(ctx, !p.member.View().HasPeers())
	return err
}

// adoptHostListsLate runs once the members that a crash has left behind are evicted. The
// namenode may then turn out to have been the first.
func (p *Parts) adoptHostListsLate(ctx context.Context) error {
	if !p.listsDiffer {
		return nil
	}
	differ, err := p.adoptHostListsIf(ctx, p.member.View().Leads)
	if p.listsDiffer = err != nil; differ {
		p.log.Warn("this namenode's host lists differ from the cluster's, which stay in force; dfsadmin -refreshNodes replaces them")
	}
	return err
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
