package console

import (
	"cmp"
	"fmt"
	"maps"
	"net"
	"net/http"
	"slices"
	"strconv"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/vitals"
	"herdfs/ndbschema"
)

// A usage is some space, of which all is taken that does not remain.
type usage struct{ datanodes.Usage }

// Taken includes what other programs use.
func (u usage) Taken() int64 { return max(u.Capacity-u.Remaining, 0) }

// Fullness is in percent.
func (u usage) Fullness() float64 { return percent(u.Taken(), u.Capacity) }

// Share is the fullness as text.
func (u usage) Share() string { return share(u.Taken(), u.Capacity) }

// Others is what is taken by anything but blocks.
func (u usage) Others() int64 { return max(u.Taken()-u.Used, 0) }

// Bar has the blocks, and then the rest.
func (u usage) Bar() []segment { return meter(u.Capacity, u.Used, u.Others()) }

// Column shows it upright.
func (u usage) Column() column { return column{Height: u.Fullness()} }

// Tone is empty while there is room.
func (u usage) Tone() tone {
	switch {
	case u.Fullness() >= nearlyFull:
		return bad
	case u.Fullness() >= filling:
		return warn
	}
	return ""
}

type node struct {
	vitals.Datanode
	Space   usage
	Volumes []volume
}

type volume struct {
	UUID  string
	Type  hdfspb.StorageType
	Space usage
}

// nodesOf returns the datanodes in order of host.
func nodesOf(v vitals.Vitals) (nodes []node) {
	for _, d := range v.Datanodes {
		n := node{Datanode: d, Space: usage{d.Usage()}}
		for _, s := range d.Storages {
			n.Volumes = append(n.Volumes, volume{s.UUID, hdfspb.StorageType(s.Type), usage{s.Usage}})
		}
		nodes = append(nodes, n)
	}
	slices.SortStableFunc(nodes, func(a, b node) int { return cmp.Compare(a.Host, b.Host) })
	return nodes
}

// Name tells it from others on its machine.
func (n node) Name() string { return net.JoinHostPort(n.Host, strconv.FormatInt(n.TransferPort, 10)) }

// A badge is a state in a word or two.
type badge struct {
	Tone tone
	Text string
}

// State is the one that matters most.
func (n node) State() badge {
	switch {
	case n.Done && n.Duty == ndbschema.Decommission:
		return badge{quiet, "Decommissioned"}
	case n.Done:
		return badge{quiet, "In maintenance"}
	case n.Dead:
		return badge{bad, "Dead"}
	case n.Stale:
		return badge{warn, "Stale"}
	case n.Duty == ndbschema.Decommission:
		return badge{note, "Decommissioning"}
	case n.Duty == ndbschema.Maintenance:
		return badge{note, "Entering maintenance"}
	default:
		return badge{good, "In service"}
	}
}

// A filter picks datanodes by state. One that may be switched off is not missed.
type filter struct {
	Name, Label string
	picks       func(node) bool
}

var filters = []filter{
	{"", "All", func(node) bool { return true }},
	{"serving", "In service", func(n node) bool { return !n.Dead && n.Duty == ndbschema.Serve }},
	{"stale", "Stale", func(n node) bool { return n.Stale && !n.Dead && !n.Done }},
	{"dead", "Dead", func(n node) bool { return n.Dead && !n.Done }},
	{"failing", "Failed volumes", func(n node) bool { return n.FailedVolumes > 0 && !n.Dead && !n.Done }},
	{"full", "Nearly full", func(n node) bool { return n.Space.Fullness() >= nearlyFull && !n.Dead && n.Duty == ndbschema.Serve }},
	{"leaving", "Leaving service", func(n node) bool { return n.Duty != ndbschema.Serve && !n.Done }},
	{"out", "Out of service", func(n node) bool { return n.Done }},
}

// pick also reports whether there is such a filter.
func pick(nodes []node, state string) ([]node, bool) {
	i := slices.IndexFunc(filters, func(f filter) bool { return f.Name == state })
	if i < 0 {
		return nil, false
	}
	return slices.DeleteFunc(slices.Clone(nodes), func(n node) bool { return !filters[i].picks(n) }), true
}

func countNodes(nodes []node, state string) int64 {
	picked, _ := pick(nodes, state)
	return int64(len(picked))
}

// A group is the datanodes of a zone or a rack.
type group struct {
	Name  string
	Nodes []node
}

func groupBy(nodes []node, key func(node) string) (groups []group) {
	byName := map[string][]node{}
	for _, n := range nodes {
		byName[key(n)] = append(byName[key(n)], n)
	}
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		groups = append(groups, group{name, byName[name]})
	}
	return groups
}

func zonesOf(nodes []node) []group { return groupBy(nodes, func(n node) string { return n.Zone }) }

// Racks splits a zone.
func (g group) Racks() []group { return groupBy(g.Nodes, func(n node) string { return n.Rack }) }

// Count counts those that a filter picks.
func (g group) Count(state string) int64 { return countNodes(g.Nodes, state) }

// Space totals those that are in service.
func (g group) Space() (total usage) {
	serving, _ := pick(g.Nodes, "serving")
	for _, n := range serving {
		total.Add(n.Space.Usage)
	}
	return total
}

// Spread is a histogram of how full those in service are.
func (g group) Spread() []column {
	const steps = 10
	labels, counts := make([]string, steps), make([]int64, steps)
	for i := range labels {
		labels[i] = fmt.Sprintf("%d–%d%%", i*100/steps, (i+1)*100/steps)
	}
	serving, _ := pick(g.Nodes, "serving")
	for _, n := range serving {
		counts[min(int(n.Space.Fullness())*steps/100, steps-1)]++
	}
	return histogram(labels, counts)
}

type datanodesPage struct {
	All     group
	Filters []filter
	Zones   []group
}

func (c *console) datanodes(v *visit) error {
	nodes := nodesOf(c.Cluster.Vitals(v.context()))
	picked, ok := pick(nodes, v.Param("state"))
	if !ok {
		return badParam("state", v.Param("state"), "a state such as dead")
	}
	v.offerReload()
	return render(v, "datanodes", "Datanodes", datanodesPage{group{Nodes: nodes}, filters, zonesOf(picked)})
}

func (c *console) datanode(v *visit) error {
	for _, n := range nodesOf(c.Cluster.Vitals(v.context())) {
		if n.UUID == v.Param("id") {
			v.offerReload()
			return render(v, "datanode", n.Name(), n)
		}
	}
	return &problem{http.StatusNotFound, "No such datanode", v.Param("id"), "It has not called this namenode, or another has taken its address."}
}
