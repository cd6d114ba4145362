package service

import (
	"cmp"
	"net"
	"slices"
	"strconv"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/topology"
	"herdfs/ndbschema"
)

// storeVolume is the storage id of a block that the store holds.
const storeVolume = "herdfs-store"

// stored locates a block that the store holds at the namenodes, this one first.
//
// There is a location for each replica that the file asks for, even if that repeats a
// namenode, since `hdfs dfs -setrep -w` waits until there is.
func (l *locator) stored(b *blocks.Block, offset, replication int64) *hdfspb.LocatedBlock {
	if l.namenodes == nil {
		l.namenodes = l.describeNamenodes()
	}
	located := l.locatedBlock(&b.Block, offset, nil)
	n := int(replication)
	located.Locs = make([]*hdfspb.DatanodeInfo, n)
	for i := range n {
		located.Locs[i] = l.namenodes[i%len(l.namenodes)]
	}
	located.IsCached = make([]bool, n)
	located.StorageIds = slices.Repeat([]string{storeVolume}, n)
	located.StorageTypes = slices.Repeat([]hdfspb.StorageType{hdfspb.StorageType_DISK}, n)
	return located
}

// describeNamenodes gives this namenode by the address that the caller has reached, and then
// a few of those that follow it. They are for when it has died.
func (l *locator) describeNamenodes() []*hdfspb.DatanodeInfo {
	const others = 2
	view := l.member.View()
	self := slices.IndexFunc(view.Members, func(n ndbschema.Namenode) bool { return n.ID == view.Seat.Namenode })
	var name string
	if self >= 0 {
		name, _, _ = net.SplitHostPort(view.Members[self].Address)
	}
	described := []*hdfspb.DatanodeInfo{l.describeNamenode(view.Seat.Namenode, l.caller.local.String(), name)}
	for _, peer := range slices.Concat(view.Members[self+1:], view.Members[:max(self, 0)]) {
		if len(described) <= others {
			described = append(described, l.describeNamenode(peer.ID, peer.Address, ""))
		}
	}
	return described
}

func (l *locator) describeNamenode(id int64, addr, name string) *hdfspb.DatanodeInfo {
	host, portText, _ := net.SplitHostPort(addr)
	port, _ := strconv.ParseUint(portText, 10, 16)
	name = cmp.Or(name, host)
	// Clients that gather locations into a tree need all of them at one depth.
	rack, _ := l.settings.Topology.Rack(l.ctx, host, name)
	return &hdfspb.DatanodeInfo{
		Id: &hdfspb.DatanodeID{
			IpAddr: &host, HostName: &name, DatanodeUuid: new("namenode-" + strconv.FormatInt(id, 10)),
			XferPort: new(uint32(port)), InfoPort: new(uint32(0)), IpcPort: new(uint32(port)),
		},
		Location: new(cmp.Or(rack, topology.DefaultRack)),
	}
}
