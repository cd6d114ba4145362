package service

import (
	"cmp"
	"net"
	"slices"
	"strconv"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/blocks"
	"herdfs/ndbschema"
)

// stored locates a block that the store holds at the namenodes.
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
	located.StorageIds = slices.Repeat([]string{hdfspb.StoreVolume}, n)
	located.StorageTypes = slices.Repeat([]hdfspb.StorageType{hdfspb.StorageType_DISK}, n)
	return located
}

// describeNamenodes gives this namenode and then a few of those that follow it, which are for
// when it has died. But those in the reader's zone come before any other.
func (l *locator) describeNamenodes() (described []*hdfspb.DatanodeInfo) {
	const most = 3
	view := l.member.View()
	self := ndbschema.Namenode{ID: view.Seat.Namenode, Zone: l.settings.Zone}
	i := slices.IndexFunc(view.Members, func(n ndbschema.Namenode) bool { return n.ID == self.ID })
	if i >= 0 {
		self = view.Members[i]
	}
	var near, far []ndbschema.Namenode
	for _, n := range slices.Concat([]ndbschema.Namenode{self}, view.Members[i+1:], view.Members[:max(i, 0)]) {
		if !l.zoned() || n.Zone == l.where().Zone {
			near = append(near, n)
		} else {
			far = append(far, n)
		}
	}
	all := slices.Concat(near, far)
	for _, n := range all[:min(most, len(all))] {
		described = append(described, l.describeNamenode(&n, n.ID == self.ID))
	}
	return described
}

func (l *locator) describeNamenode(n *ndbschema.Namenode, self bool) *hdfspb.DatanodeInfo {
	own, _, _ := net.SplitHostPort(n.Address)
	addr, name := n.Address, own
	if self {
		addr, name = l.dataAddress(l.caller, n.Address)
	}
	host, portText, _ := net.SplitHostPort(addr)
	port, _ := strconv.ParseUint(portText, 10, 16)
	name = cmp.Or(name, host)
	return &hdfspb.DatanodeInfo{
		Id: &hdfspb.DatanodeID{
			IpAddr: &host, HostName: &name, DatanodeUuid: new("namenode-" + strconv.FormatInt(n.ID, 10)),
			XferPort: new(uint32(port)), InfoPort: new(uint32(0)), IpcPort: new(uint32(port)),
		},
		Location: new(l.rackOfNamenode(l.ctx, n.Zone, host, cmp.Or(own, host))),
	}
}
