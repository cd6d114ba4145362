package admin

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"herdfs/internal/hdfspb"
	"herdfs/internal/logging"
	"herdfs/internal/text"
)

// A Node is how a datanode is doing.
type Node struct {
	Datanode Datanode `json:"datanode"`
	Rack     string   `json:"rack"`
	// State is live, stale, dead or unheard.
	State    string `json:"state"`
	Admitted bool   `json:"admitted"`
	// Duty is serve, decommission or maintenance.
	Duty          string    `json:"duty"`
	Progress      *Progress `json:"progress"` // nil if the duty is to serve
	Volumes       int64     `json:"volumes"`
	FailedVolumes int64     `json:"failedVolumes"`
}

// Progress is how far a datanode has come in leaving service.
type Progress struct {
	// Done means that it may be switched off.
	Done     bool  `json:"done"`
	Replicas int64 `json:"replicas"`
	// Needed are the replicas that their blocks cannot yet do without, and Open those of
	// them that are being written.
	Needed int64 `json:"needed"`
	Open   int64 `json:"open"`
}

// Nodes are in order of host.
type Nodes []Node

// Nodes returns every datanode.
func (c *Client) Nodes(ctx context.Context) (Nodes, error) {
	resp := new(hdfspb.ListNodesResponse)
	err := c.call(ctx, "listNodes", new(hdfspb.ListNodesRequest), resp)
	all := make(Nodes, len(resp.GetNodes()))
	for i, n := range resp.GetNodes() {
		all[i] = Node{
			Datanode: datanodeOf(n.GetDatanode()), Rack: n.GetRack(), Admitted: n.GetAdmitted(),
			State: strings.ToLower(n.GetState().String()), Duty: strings.ToLower(n.GetDuty().String()),
			Volumes: n.GetVolumes(), FailedVolumes: n.GetFailedVolumes(),
		}
		if p := n.GetProgress(); p != nil {
			all[i].Progress = &Progress{p.GetDone(), p.GetReplicas(), p.GetNeeded(), p.GetOpen()}
		}
	}
	slices.SortFunc(all, func(a, b Node) int { return a.Datanode.compare(b.Datanode) })
	return all, err
}

func (all Nodes) String() string {
	if len(all) == 0 {
		return "No datanode has registered.\n"
	}
	rows := make([][]string, len(all))
	for i, n := range all {
		duty := n.Duty
		if !n.Admitted {
			duty = "shut out"
		}
		rows[i] = n.Datanode.row(n.Rack, n.State, number(n.Volumes), number(n.FailedVolumes), duty, n.Progress.describe())
	}
	return text.Table(slices.Concat(datanodeHeadings, []string{"RACK", "STATE", "VOLUMES", "FAILED", "DUTY", "PROGRESS"}), rows)
}

func (p *Progress) describe() string {
	switch {
	case p == nil:
		return "-"
	case p.Done:
		return "done; may be switched off"
	case p.Needed == 0:
		return "checking"
	case p.Open > 0:
		return fmt.Sprintf("%d of %s still needed, %d being written", p.Needed, text.Count(p.Replicas, "replica"), p.Open)
	default:
		return fmt.Sprintf("%d of %s still needed", p.Needed, text.Count(p.Replicas, "replica"))
	}
}

// A Refresh is a reading of the host lists.
type Refresh struct {
	Namenode string `json:"namenode"`
	// Unresolved are the hosts that do not exist.
	Unresolved []string `json:"unresolved"`
}

// RefreshNodes makes one namenode's host lists those of the whole namespace.
func (c *Client) RefreshNodes(ctx context.Context) (Refresh, error) {
	resp := new(hdfspb.RefreshHostListsResponse)
	err := c.call(ctx, "refreshHostLists", new(hdfspb.RefreshHostListsRequest), resp)
	return Refresh{resp.GetNamenode(), append([]string{}, resp.GetUnresolved()...)}, err
}

func (r Refresh) String() string {
	text := fmt.Sprintf("The host lists of the namenode %s are now in force on every namenode.\n", logging.Escape(r.Namenode))
	if len(r.Unresolved) > 0 {
		text += fmt.Sprintf("These hosts do not exist, and match no datanode: %s\n", logging.Escape(strings.Join(r.Unresolved, ", ")))
	}
	return text
}
