package service

import (
	"context"
	"iter"

	"herdfs/hadooprpc"
	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/placement"
)

// NearestDatanodes yields the datanodes that are not known to be dead, in the order in which a
// caller should try them.
func (p *Parts) NearestDatanodes(ctx context.Context, call *hadooprpc.Call) iter.Seq[*hdfspb.DatanodeInfo] {
	return func(yield func(*hdfspb.DatanodeInfo) bool) {
		roster := p.nodes.Roster()
		var sites []placement.Site
		for _, node := range roster.Nodes {
			if !roster.Dead(node) && roster.Lists.Admits(node.IP, node.TransferPort) {
				sites = append(sites, placement.Site{Node: node})
			}
		}
		placement.SortForReader(roster, sites, p.locate(ctx, caller{addr: call.RemoteAddr, attributes: call.Attributes}))
		for _, site := range sites {
			if !yield(site.Node.Info()) {
				return
			}
		}
	}
}
