package admin

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"
	"time"

	"herdfs/internal/hdfspb"
	"herdfs/internal/text"
)

// A Report is the state of a cluster. Sizes are in bytes.
type Report struct {
	SafeMode  bool  `json:"safeMode"`
	Capacity  int64 `json:"capacity"`
	Used      int64 `json:"used"`
	Remaining int64 `json:"remaining"`
	// Blocks is nil until a namenode that has just started has counted them.
	Blocks    *BlockHealth   `json:"blocks"`
	Datanodes []ReportedNode `json:"datanodes"`
}

// BlockHealth counts the blocks that are in trouble.
type BlockHealth struct {
	UnderReplicated int64 `json:"underReplicated"`
	Corrupt         int64 `json:"withCorruptReplicas"`
	Missing         int64 `json:"missing"`
	// PendingDeletion counts replicas.
	PendingDeletion int64 `json:"pendingDeletion"`
}

// A ReportedNode is a datanode in a [Report].
type ReportedNode struct {
	Datanode Datanode `json:"datanode"`
	Rack     string   `json:"rack"`
	Live     bool     `json:"live"`
	// AdminState is a value of adminStates.
	AdminState string `json:"adminState"`
	Capacity   int64  `json:"capacity"`
	Used       int64  `json:"used"`
	NonDFSUsed int64  `json:"nonDfsUsed"`
	Remaining  int64  `json:"remaining"`
	Transfers  int64  `json:"transfers"`
	// These are nil if they are not known.
	Blocks      *int64     `json:"blocks"`
	LastContact *time.Time `json:"lastContact"`
	LastReport  *time.Time `json:"lastBlockReport"`
}

const live, dead = "live", "dead"

var adminStates = map[hdfspb.DatanodeInfo_AdminState]string{
	hdfspb.DatanodeInfo_NORMAL:                  "in-service",
	hdfspb.DatanodeInfo_DECOMMISSION_INPROGRESS: "decommissioning",
	hdfspb.DatanodeInfo_DECOMMISSIONED:          "decommissioned",
	hdfspb.DatanodeInfo_ENTERING_MAINTENANCE:    "entering-maintenance",
	hdfspb.DatanodeInfo_IN_MAINTENANCE:          "in-maintenance",
}

// NodeStates are what a report can be limited to.
func NodeStates() []string {
	return append([]string{live, dead}, slices.Sorted(maps.Values(adminStates))...)
}

// Report lists the datanodes that are in any of some [NodeStates], or all if there are none.
func (c *Client) Report(ctx context.Context, states []string) (r Report, err error) {
	for _, state := range states {
		if !slices.Contains(NodeStates(), state) {
			return r, fmt.Errorf("state %q: want one of %s", state, strings.Join(NodeStates(), ", "))
		}
	}
	stats := new(hdfspb.GetFsStatsResponse)
	if err := c.callIn(ctx, hdfspb.ClientProtocol, "getFsStats", new(hdfspb.GetFsStatusRequest), stats); err != nil {
		return r, err
	}
	mode, err := c.SafeMode(ctx, hdfspb.SafeModeAction_SAFEMODE_GET)
	if err != nil {
		return r, err
	}
	r = Report{SafeMode: mode.On, Capacity: int64(stats.GetCapacity()), Used: int64(stats.GetUsed()), Remaining: int64(stats.GetRemaining())}
	if missing := int64(stats.GetMissingBlocks()); missing >= 0 {
		r.Blocks = &BlockHealth{int64(stats.GetUnderReplicated()), int64(stats.GetCorruptBlocks()), missing, int64(stats.GetPendingDeletionBlocks())}
	}
	r.Datanodes, err = c.reportedNodes(ctx)
	r.Datanodes = slices.DeleteFunc(r.Datanodes, func(n ReportedNode) bool {
		return len(states) > 0 && !slices.Contains(states, n.liveness()) && !slices.Contains(states, n.AdminState)
	})
	return r, err
}

func (c *Client) reportedNodes(ctx context.Context) ([]ReportedNode, error) {
	nodes := []ReportedNode{}
	for _, kind := range []hdfspb.DatanodeReportType{hdfspb.DatanodeReportType_LIVE, hdfspb.DatanodeReportType_DEAD} {
		resp := new(hdfspb.GetDatanodeReportResponse)
		if err := c.callIn(ctx, hdfspb.ClientProtocol, "getDatanodeReport", &hdfspb.GetDatanodeReportRequest{Type: &kind}, resp); err != nil {
			return nil, err
		}
		for _, info := range resp.GetDi() {
			nodes = append(nodes, reportedNodeOf(info, kind == hdfspb.DatanodeReportType_LIVE))
		}
	}
	return nodes, nil
}

func reportedNodeOf(info *hdfspb.DatanodeInfo, isLive bool) ReportedNode {
	id := info.GetId()
	n := ReportedNode{
		Datanode: Datanode{id.GetDatanodeUuid(), id.GetHostName(), net.JoinHostPort(id.GetIpAddr(), fmt.Sprint(id.GetXferPort()))},
		Rack:     info.GetLocation(), Live: isLive, AdminState: adminStates[info.GetAdminState()],
		Capacity: int64(info.GetCapacity()), Used: int64(info.GetDfsUsed()), NonDFSUsed: int64(info.GetNonDfsUsed()),
		Remaining: int64(info.GetRemaining()), Transfers: int64(info.GetXceiverCount()),
		LastContact: moment(info.GetLastUpdate()), LastReport: moment(info.GetLastBlockReportTime()),
	}
	if blocks := int32(info.GetNumBlocks()); blocks >= 0 {
		n.Blocks = new(int64(blocks))
	}
	return n
}

func moment(millis uint64) *time.Time {
	if millis == 0 {
		return nil
	}
	return new(time.UnixMilli(int64(millis)).UTC())
}

func (n ReportedNode) liveness() string {
	if n.Live {
		return live
	}
	return dead
}

func (r Report) String() string {
	summary := fmt.Sprintf("%sCapacity: %s, of which %s used and %s remaining\n", SafeMode{r.SafeMode}, text.Size(r.Capacity), text.Size(r.Used), text.Size(r.Remaining))
	if b := r.Blocks; b != nil {
		summary += fmt.Sprintf("Blocks: %d under-replicated, %d with corrupt replicas, %d missing; %s to delete\n",
			b.UnderReplicated, b.Corrupt, b.Missing, text.Count(b.PendingDeletion, "replica"))
	} else {
		summary += "Blocks: not counted yet\n"
	}
	if len(r.Datanodes) == 0 {
		return summary + "\nNo datanode to list.\n"
	}
	rows := make([][]string, len(r.Datanodes))
	for i, n := range r.Datanodes {
		contact := "never"
		if n.LastContact != nil {
			contact = span(max(0, time.Since(*n.LastContact))) + " ago"
		}
		rows[i] = []string{
			n.Datanode.Address, n.Datanode.Host, n.Rack, n.liveness(), n.AdminState,
			text.Size(n.Capacity), text.Size(n.Used), text.Size(n.Remaining), ifAny(n.Blocks, number), contact,
		}
	}
	return summary + "\n" + text.Table([]string{"ADDRESS", "HOST", "RACK", "STATE", "DUTY", "CAPACITY", "USED", "REMAINING", "BLOCKS", "HEARD"}, rows)
}

// A Rack is the datanodes at one place in the topology.
type Rack struct {
	Rack      string         `json:"rack"`
	Datanodes []ReportedNode `json:"datanodes"`
}

// A Topology is racks, in order of name.
type Topology []Rack

// Topology returns where the datanodes are.
func (c *Client) Topology(ctx context.Context) (Topology, error) {
	nodes, err := c.reportedNodes(ctx)
	slices.SortStableFunc(nodes, func(a, b ReportedNode) int { return cmp.Compare(a.Rack, b.Rack) })
	racks := Topology{}
	for i, n := range nodes {
		if i == 0 || n.Rack != nodes[i-1].Rack {
			racks = append(racks, Rack{Rack: n.Rack})
		}
		last := &racks[len(racks)-1]
		last.Datanodes = append(last.Datanodes, n)
	}
	return racks, err
}

func (racks Topology) String() string {
	if len(racks) == 0 {
		return "No datanode has registered.\n"
	}
	var rows [][]string
	for _, rack := range racks {
		for _, n := range rack.Datanodes {
			rows = append(rows, []string{rack.Rack, n.Datanode.Address, n.Datanode.Host, n.liveness(), n.AdminState})
		}
	}
	return text.Table([]string{"RACK", "ADDRESS", "HOST", "STATE", "DUTY"}, rows)
}
