package inspection

import (
	"context"
	"net"
	"slices"
	"strconv"

	"herdfs/dal"
	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/datanodes"
	"herdfs/namenode/internal/placement"
	"herdfs/namenode/internal/repair"
	"herdfs/ndbschema"
)

// keysAtOnce is the most rows that one transaction reads by key.
const keysAtOnce = 512

// addReplicas lists the replicas that Apache's namenode would know of, and counts their racks.
func (in *Inspector) addReplicas(checked *hdfspb.CheckedBlock, file *ndbschema.Inode, b *blocks.Block) {
	roster := in.Nodes.Roster()
	pipeline, _ := b.Locations(file.Open)
	var sound, corrupt []*datanodes.Node
	for _, r := range b.Replicas {
		site, known := in.siteOf(roster, r)
		var corruption *string
		switch condition := b.Condition(r); {
		case !known:
			continue
		case file.Open && !b.Complete():
			if !slices.Contains(pipeline, r) {
				continue
			}
		case condition == blocks.Late, condition == blocks.Ordered:
			continue
		case condition != blocks.Sound && condition != blocks.Presumed:
			corruption = new(reasonCode(b, r))
		}
		node, state := site.Node, in.AdminStates[site.Node.ID]
		if corruption == nil {
			sound = append(sound, node)
		} else {
			corrupt = append(corrupt, node)
		}
		if state == hdfspb.DatanodeInfo_ENTERING_MAINTENANCE && roster.Dead(node) {
			state = hdfspb.DatanodeInfo_IN_MAINTENANCE
		}
		checked.Replicas = append(checked.Replicas, &hdfspb.CheckedReplica{
			Address: new(addressOf(node)), Host: &node.Host, Rack: &node.Rack, Storage: &site.Storage.UUID, StorageType: new(hdfspb.StorageType(site.Storage.Type)),
			AdminState: &state, Corruption: corruption, StaleNode: new(!roster.Fresh(node)), StaleContent: new(in.unreported[r.Storage]),
		})
	}
	if len(sound) == 0 {
		sound = corrupt
	}
	if in.widest.Racks > 1 && !checked.GetUnderConstruction() {
		// Another zone is another rack too.
		have, goal := placement.SpreadOf(sound), in.widest.Within(int(file.Replication))
		checked.RacksLacking = new(int64(max(0, goal.Racks-have.Racks, goal.Zones-have.Zones)))
	}
}

// siteOf finds a replica's volume, unless that is taken to be gone. One in maintenance never is.
func (in *Inspector) siteOf(roster datanodes.Roster, r ndbschema.Replica) (placement.Site, bool) {
	node := roster.Find(r.Datanode)
	if node == nil || node.Storage(r.Storage) == nil {
		return placement.Site{}, false
	}
	// A namenode that has just started has only the leader's word, which lags for a node that is back.
	gone := roster.Dead(node) || (in.standings[r.Storage].Lost && !node.Beating)
	return placement.Site{Node: node, Storage: node.Storage(r.Storage)}, !gone || roster.Duty(node) == ndbschema.Maintenance
}

func reasonCode(b *blocks.Block, r ndbschema.Replica) string {
	switch {
	case r.Corrupt:
		return "CORRUPTION_REPORTED"
	case r.Stamp != b.Stamp:
		return "GENSTAMP_MISMATCH"
	case r.State != ndbschema.Finalized:
		return "INVALID_STATE"
	default:
		return "SIZE_MISMATCH"
	}
}

func addressOf(node *datanodes.Node) string {
	return net.JoinHostPort(node.IP, strconv.FormatInt(node.TransferPort, 10))
}

// findUnreported notes the volumes of datanodes that are not dead, and of which the store may lack news.
func (in *Inspector) findUnreported(ctx context.Context) error {
	roster := in.Nodes.Roster()
	var sites []placement.Site
	for _, node := range roster.Nodes {
		for i := 0; i < len(node.Storages) && !roster.Dead(node); i++ {
			sites = append(sites, placement.Site{Node: node, Storage: &node.Storages[i]})
		}
	}
	for some := range slices.Chunk(sites, keysAtOnce) {
		current, err := dal.View(ctx, in.runner, func(tx *dal.Tx) ([]bool, error) { return repair.AreCurrent(tx, roster, some) })
		if err != nil {
			return err
		}
		for i, is := range current {
			in.unreported[some[i].Storage.ID] = !is
		}
	}
	return nil
}
