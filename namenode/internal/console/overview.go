package console

import (
	"time"

	"herdfs/namenode/internal/vitals"
	"herdfs/ndbschema"
)

type overviewPage struct {
	vitals.Vitals
	Verdict        finding
	Findings       []finding
	Usage          usage
	Serving, Nodes int64
	Zones          []group
	Namenodes      []namenode
	Charts         []chart
}

type namenode struct {
	ndbschema.Namenode
	Up          time.Duration
	Leads, Self bool
}

func (c *console) overview(v *visit) error {
	state := c.Cluster.Vitals(v.context())
	nodes := nodesOf(state)
	page := overviewPage{
		Vitals: state, Findings: findings(state, nodes), Usage: usage{state.Space},
		Serving: countNodes(nodes, "serving"), Nodes: int64(len(nodes)), Zones: zonesOf(nodes), Charts: chartsOf(c.Cluster.History()),
	}
	page.Verdict = verdict(page.Findings)
	for i, m := range state.View.Members {
		page.Namenodes = append(page.Namenodes, namenode{m, v.Now.Sub(time.UnixMilli(m.JoinedAt)), i == 0, m.ID == state.View.Seat.Namenode})
	}
	v.offerReload()
	return render(v, "overview", "Overview", page)
}
