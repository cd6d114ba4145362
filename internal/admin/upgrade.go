package admin

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"herdfs/internal/hdfspb"
	"herdfs/internal/text"
)

// Versions are those of a cluster's store and servers.
type Versions struct {
	// Schema is the store's, and OldestSchema the oldest that a namenode may have.
	Schema       int64 `json:"schema"`
	OldestSchema int64 `json:"oldestSchema"`
	// State is unfinalized, rewriting or complete.
	State     string            `json:"state"`
	Namenodes []NamenodeVersion `json:"namenodes"`
	Datanodes []DatanodeVersion `json:"datanodes"`
}

// The states of an upgrade.
const (
	unfinalized = "unfinalized"
	rewriting   = "rewriting"
	complete    = "complete"
)

// A NamenodeVersion is what a live namenode runs.
type NamenodeVersion struct {
	Address string `json:"address"`
	Release string `json:"release"`
	Schema  int64  `json:"schema"`
}

// A DatanodeVersion is what a datanode ran when it was last heard.
type DatanodeVersion struct {
	Datanode Datanode `json:"datanode"`
	State    string   `json:"state"`
	// Release is empty if it has not been heard, and like "Hadoop 3.4.2" for Apache's.
	Release string `json:"release"`
}

// Versions says how far an upgrade has come.
func (c *Client) Versions(ctx context.Context) (Versions, error) {
	resp := new(hdfspb.GetVersionsResponse)
	err := c.call(ctx, "getVersions", new(hdfspb.GetVersionsRequest), resp)
	v := Versions{resp.GetSchema(), resp.GetOldestSchema(), complete, []NamenodeVersion{}, []DatanodeVersion{}}
	if v.OldestSchema < v.Schema {
		v.State = unfinalized
	} else if resp.GetRewrittenSchema() < v.Schema {
		v.State = rewriting
	}
	for _, n := range resp.GetNamenodes() {
		v.Namenodes = append(v.Namenodes, NamenodeVersion{n.GetAddress(), n.GetRelease(), n.GetSchema()})
	}
	for _, n := range resp.GetDatanodes() {
		release := n.GetRelease()
		if release == "" && n.GetHadoopVersion() != "" {
			release = "Hadoop " + n.GetHadoopVersion()
		}
		v.Datanodes = append(v.Datanodes, DatanodeVersion{datanodeOf(n.GetDatanode()), strings.ToLower(n.GetState().String()), release})
	}
	slices.SortFunc(v.Datanodes, func(a, b DatanodeVersion) int { return a.Datanode.compare(b.Datanode) })
	return v, err
}

// FinalizeUpgrade shuts out the releases before the store's schema, for good.
func (c *Client) FinalizeUpgrade(ctx context.Context) (Versions, error) {
	if err := c.callIn(ctx, hdfspb.ClientProtocol, "finalizeUpgrade", new(hdfspb.FinalizeUpgradeRequest), new(hdfspb.FinalizeUpgradeResponse)); err != nil {
		return Versions{}, fmt.Errorf("finalize the upgrade: %w", err)
	}
	return c.Versions(ctx)
}

func (v Versions) String() string {
	state := map[string]string{
		unfinalized: fmt.Sprintf("The upgrade is not finalized: namenodes of version %d may still serve.", v.OldestSchema),
		rewriting:   "The upgrade is finalized, and rows are being rewritten.",
		complete:    "No upgrade is pending.",
	}[v.State]
	var namenodes, datanodes [][]string
	for _, n := range v.Namenodes {
		namenodes = append(namenodes, []string{n.Address, n.Release, number(n.Schema)})
	}
	for _, n := range v.Datanodes {
		datanodes = append(datanodes, n.Datanode.row(n.State, orDash(n.Release)))
	}
	return fmt.Sprintf("The store has schema version %d. %s\n\n%s\n%s", v.Schema, state,
		text.Table([]string{"NAMENODE", "RELEASE", "SCHEMA"}, namenodes),
		text.Table(slices.Concat(datanodeHeadings, []string{"STATE", "RELEASE"}), datanodes))
}
