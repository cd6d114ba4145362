package admin

import (
	"context"

	"herdfs/internal/hdfspb"
	"herdfs/internal/text"
)

// A Namenode is a member of the cluster.
type Namenode struct {
	Address string `json:"address"`
	Zone    string `json:"zone"`
	Leads   bool   `json:"leads"`
}

// Namenodes are in the order in which they joined.
type Namenodes []Namenode

// Namenodes returns the live namenodes.
func (c *Client) Namenodes(ctx context.Context) (Namenodes, error) {
	resp := new(hdfspb.GetNamenodesResponse)
	err := c.call(ctx, "getNamenodes", new(hdfspb.GetNamenodesRequest), resp)
	all := make(Namenodes, len(resp.GetNamenodes()))
	for i, n := range resp.GetNamenodes() {
		all[i] = Namenode{n.GetAddress(), n.GetZone(), i == 0}
	}
	return all, err
}

func (all Namenodes) String() string {
	rows := make([][]string, len(all))
	for i, n := range all {
		role := "member"
		if n.Leads {
			role = "leader"
		}
		rows[i] = []string{n.Address, orDash(n.Zone), role}
	}
	return text.Table([]string{"NAMENODE", "ZONE", "ROLE"}, rows)
}
