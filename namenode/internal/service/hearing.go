package service

import (
	"context"
	"slices"
	"time"

	"herdfs/internal/fair"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/fault"
)

// hearingPoll is the time between looks at whether the datanodes have been heard.
const hearingPoll = 20 * time.Millisecond

// awaitDatanodes gives datanodes the time that they take to find a namenode that has just
// started. A balancer would take those that it is told of for the whole cluster, and none
// for a cluster that is balanced. So if none comes, it is refused.
func (p *Parts) awaitDatanodes(ctx context.Context) error {
	roster := p.nodes.Roster()
	for deadline := time.Now().Add(roster.Timeouts.Return); slices.ContainsFunc(roster.Nodes, roster.Awaited) && time.Now().Before(deadline); {
		fair.StepAside(ctx)
		select {
		case <-time.After(hearingPoll):
			roster = p.nodes.Roster()
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-p.namespace.Leaving.Done():
			return context.Cause(p.namespace.Leaving)
		}
	}
	unheard := func(n *datanodes.Node) bool { return !n.Registered && !roster.Dead(n) }
	if slices.ContainsFunc(roster.Nodes, roster.Live) || !slices.ContainsFunc(roster.Nodes, unheard) {
		return nil
	}
	refusal := fault.Failed
	if p.member.View().HasPeers() {
		refusal = fault.Standby
	}
	return refusal.Errorf("this namenode has heard from no datanode since it started")
}
