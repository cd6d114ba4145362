package console

import (
	"slices"
	"time"

	"herdfs/internal/balancer"
	"herdfs/internal/balancer/plan"
	"herdfs/ndbschema"
)

// silentAfter is how long a balancer of ours may leave its lock untouched, by another machine's
// clock, before it is taken to have stopped.
const silentAfter = time.Minute

type progressPage struct {
	Leaving []node
	Runs    []run
	// RunsUnknown means that the locks could not be read.
	RunsUnknown bool
	Gauges      []plan.Gauge
	Threshold   float64
	Automatic   bool
	// Queues is nil if the store has never been read.
	Queues []queue
}

type run struct {
	balancer.Holder
	Silent bool
}

type queue struct {
	Label  string
	Length int64
}

// queueLabels are by table. Those of the other queues would tell an operator little.
var queueLabels = [][2]string{
	{"repairs", "Blocks to repair"}, {"recoveries", "Blocks to recover"}, {"deletions", "Replicas to delete"},
	{"reclaims", "Deleted entries to reclaim"}, {"moves", "Small files to move"}, {"satisfactions", "Storage policies to satisfy"},
}

func (c *console) progress(v *visit) error {
	state := c.Cluster.Vitals(v.context())
	nodes := nodesOf(state)
	page := progressPage{Gauges: gauges(nodes, c.Threshold), Threshold: c.Threshold, Automatic: c.AutoBalance, RunsUnknown: true}
	page.Leaving = slices.DeleteFunc(nodes, func(n node) bool { return n.Duty == ndbschema.Serve })
	if state.StoreErr == nil {
		holders, err := c.Cluster.Balancers(v.context())
		page.RunsUnknown = err != nil
		for _, h := range holders {
			page.Runs = append(page.Runs, run{h, h.Process != "" && v.Now.Sub(h.Touched) > silentAfter})
		}
	}
	if state.Stored != nil {
		for _, q := range queueLabels {
			page.Queues = append(page.Queues, queue{q[1], state.Stored.Queues[q[0]]})
		}
	}
	v.offerReload()
	return render(v, "progress", "Progress", page)
}

// gauges says how evenly each type of storage is filled, as the balancer would.
func gauges(nodes []node, threshold float64) []plan.Gauge {
	var cluster plan.Cluster
	serving, _ := pick(nodes, "serving")
	for i, n := range serving {
		first := len(cluster.Groups)
		for _, v := range n.Volumes {
			at := slices.IndexFunc(cluster.Groups[first:], func(g plan.Group) bool { return g.Type == v.Type })
			if at < 0 {
				at, cluster.Groups = len(cluster.Groups)-first, append(cluster.Groups, plan.Group{Node: i, Type: v.Type, Aside: n.Stale})
			}
			cluster.Groups[first+at].Capacity += v.Space.Capacity
			cluster.Groups[first+at].Remaining += v.Space.Remaining
		}
	}
	return plan.Survey(&cluster, plan.Goal{Policy: plan.Datanode, Threshold: threshold})
}
