package beans

import (
	"fmt"
	"maps"
	"math"
	"net"
	"slices"
	"strconv"
	"time"

	"herdfs/internal/hdfspb"
	"herdfs/internal/jmx"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/reports"
	"herdfs/namenode/internal/vitals"
)

// unknown stands for a datanode's count that has yet to be made.
const unknown = -1

var adminStates = map[hdfspb.DatanodeInfo_AdminState]string{
	hdfspb.DatanodeInfo_NORMAL:                  "In Service",
	hdfspb.DatanodeInfo_DECOMMISSION_INPROGRESS: "Decommission In Progress",
	hdfspb.DatanodeInfo_DECOMMISSIONED:          "Decommissioned",
	hdfspb.DatanodeInfo_ENTERING_MAINTENANCE:    "Entering Maintenance",
	hdfspb.DatanodeInfo_IN_MAINTENANCE:          "In Maintenance",
}

// nodeLists are NameNodeInfo's attributes about datanodes. The maps are by host name and port.
type nodeLists struct {
	LiveNodes                            jmx.Text[map[string]liveNode]
	DeadNodes                            jmx.Text[map[string]deadNode]
	DecomNodes, EnteringMaintenanceNodes jmx.Text[map[string]leavingNode]
	NodeUsage                            jmx.Text[map[string]spread]
	DistinctVersions                     []jmx.Entry[int]
	DistinctVersionCount                 int
}

type place struct {
	XferAddr string `json:"xferaddr"`
	Location string `json:"location"`
}

type standing struct {
	place
	AdminState string `json:"adminState"`
	// LastContact is an age in seconds.
	LastContact int64 `json:"lastContact"`
}

type liveNode struct {
	standing
	InfoAddr             string    `json:"infoAddr"`
	InfoSecureAddr       string    `json:"infoSecureAddr"`
	Version              string    `json:"version"`
	Capacity             int64     `json:"capacity"`
	Used                 int64     `json:"used"`
	UsedSpace            int64     `json:"usedSpace"`
	NonDFSUsedSpace      int64     `json:"nonDfsUsedSpace"`
	Remaining            int64     `json:"remaining"`
	BlockPoolUsed        int64     `json:"blockPoolUsed"`
	BlockPoolUsedPercent jmx.Float `json:"blockPoolUsedPercent"`
	VolumeSpread         jmx.Float `json:"blockPoolUsedPercentStdDev"`
	FailedVolumes        int64     `json:"volfails"`
	NumBlocks            int64     `json:"numBlocks"`
	// LastBlockReport is an age in minutes.
	LastBlockReport int64 `json:"lastBlockReport"`
	// BlockScheduled is always 0, since no namenode knows what the others have placed.
	BlockScheduled int64 `json:"blockScheduled"`
}

type deadNode struct {
	standing
	Decommissioned bool `json:"decommissioned"`
}

type leavingNode struct {
	place
	Needed int64 `json:"underReplicatedBlocks"`
	Open   int64 `json:"underReplicateInOpenFiles"`
}

type spread struct {
	Min    string `json:"min"`
	Median string `json:"median"`
	Max    string `json:"max"`
	StdDev string `json:"stdDev"`
}

func nodeListsOf(v vitals.Vitals, holdings map[int64]reports.Holding) nodeLists {
	live, dead, versions := map[string]liveNode{}, map[string]deadNode{}, map[string]int{}
	decommissioning, entering := map[string]leavingNode{}, map[string]leavingNode{}
	var usages []float64
	for _, n := range v.Datanodes {
		key := withPort(n.Host, n.TransferPort)
		s := standing{place{n.Addr, n.Rack}, adminStates[n.AdminState], int64(v.Roster.Now.Sub(n.Heard) / time.Second)}
		if n.Dead {
			dead[key] = deadNode{s, n.AdminState == hdfspb.DatanodeInfo_DECOMMISSIONED}
		} else {
			live[key] = liveNodeOf(n, s, holdings, v.Roster.Now)
			if n.Beating {
				versions[n.Version]++
			}
		}
		switch {
		case n.AdminState == hdfspb.DatanodeInfo_DECOMMISSION_INPROGRESS:
			decommissioning[key] = leavingNode{s.place, n.Needed, n.Open}
		case n.AdminState == hdfspb.DatanodeInfo_ENTERING_MAINTENANCE:
			entering[key] = leavingNode{s.place, n.Needed, n.Open}
		case inService(n):
			usages = append(usages, float64(jmx.PercentUsed(n.Usage().Used, n.Usage().Capacity)))
		}
	}
	return nodeLists{
		LiveNodes: jmx.AsText(live), DeadNodes: jmx.AsText(dead), DecomNodes: jmx.AsText(decommissioning), EnteringMaintenanceNodes: jmx.AsText(entering),
		NodeUsage:        jmx.AsText(map[string]spread{"nodeUsage": spreadOf(usages)}),
		DistinctVersions: entries(versions), DistinctVersionCount: len(versions),
	}
}

func inService(n vitals.Datanode) bool { return !n.Dead && n.AdminState == hdfspb.DatanodeInfo_NORMAL }

func liveNodeOf(n vitals.Datanode, s standing, holdings map[int64]reports.Holding, now time.Time) liveNode {
	usage := n.Usage()
	var shares []float64
	for _, storage := range n.Storages {
		shares = append(shares, float64(jmx.PercentUsed(storage.PoolUsed, storage.Capacity)))
	}
	node := liveNode{
		standing: s, InfoAddr: withPort(n.IP, n.InfoPort), InfoSecureAddr: withPort(n.IP, n.InfoSecurePort), Version: n.Version,
		Capacity: usage.Capacity, Used: usage.Used, UsedSpace: usage.Used, NonDFSUsedSpace: usage.Other, Remaining: usage.Remaining,
		BlockPoolUsed: usage.PoolUsed, BlockPoolUsedPercent: jmx.PercentUsed(usage.PoolUsed, usage.Capacity), VolumeSpread: jmx.Float(deviation(shares)),
		FailedVolumes: n.FailedVolumes, NumBlocks: unknown, LastBlockReport: unknown,
	}
	if holding, counted := holdings[n.ID]; counted {
		if node.NumBlocks = holding.Replicas; holding.ReportedAt != 0 {
			node.LastBlockReport = int64(now.Sub(time.UnixMilli(holding.ReportedAt)) / time.Minute)
		}
	}
	return node
}

func withPort(host string, port int64) string {
	return net.JoinHostPort(host, strconv.FormatInt(port, 10))
}

func spreadOf(percents []float64) spread {
	if len(percents) == 0 {
		percents = []float64{0}
	}
	slices.Sort(percents)
	show := func(percent float64) string { return fmt.Sprintf("%.2f%%", percent) }
	return spread{show(percents[0]), show(percents[len(percents)/2]), show(percents[len(percents)-1]), show(deviation(percents))}
}

// deviation is that of a whole population.
func deviation(values []float64) float64 {
	var mean, variance float64
	for _, v := range values {
		mean += v / float64(len(values))
	}
	for _, v := range values {
		variance += (v - mean) * (v - mean) / float64(len(values))
	}
	return math.Sqrt(variance)
}

func entries[V any](m map[string]V) []jmx.Entry[V] {
	list := []jmx.Entry[V]{}
	for _, key := range slices.Sorted(maps.Keys(m)) {
		list = append(list, jmx.Entry[V]{Key: key, Value: m[key]})
	}
	return list
}

type blockStats struct{ StorageTypeStats []jmx.Entry[storageTypeStats] }

type storageTypeStats struct {
	Total     int64 `json:"capacityTotal"`
	Used      int64 `json:"capacityUsed"`
	Other     int64 `json:"capacityNonDfsUsed"`
	Remaining int64 `json:"capacityRemaining"`
	PoolUsed  int64 `json:"blockPoolUsed"`
	Nodes     int64 `json:"nodesInService"`
	Transfers int64 `json:"nodesInServiceXceiverCount"`
}

func (r reading) blockStats() blockStats {
	byType := map[string]storageTypeStats{}
	for _, n := range r.vitals().Datanodes {
		if !inService(n) {
			continue
		}
		for kind, u := range usageByType(n.Storages) {
			s := byType[kind]
			byType[kind] = storageTypeStats{
				s.Total + u.Capacity, s.Used + u.Used, s.Other + u.Other, s.Remaining + u.Remaining, s.PoolUsed + u.PoolUsed,
				s.Nodes + 1, s.Transfers + n.Transfers,
			}
		}
	}
	return blockStats{entries(byType)}
}

func usageByType(storages []datanodes.Storage) map[string]datanodes.Usage {
	byType := map[string]datanodes.Usage{}
	for _, s := range storages {
		kind := hdfspb.StorageType(s.Type).String()
		usage := byType[kind]
		usage.Add(s.Usage)
		byType[kind] = usage
	}
	return byType
}
