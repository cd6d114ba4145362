package datanodes

import "herdfs/internal/hdfspb"

// Info describes n to those who are to reach it.
func (n *Node) Info() *hdfspb.DatanodeInfo {
	usage := n.Usage()
	return &hdfspb.DatanodeInfo{
		Id: &hdfspb.DatanodeID{
			IpAddr: &n.IP, HostName: &n.Host, DatanodeUuid: &n.UUID,
			XferPort: new(uint32(n.TransferPort)), InfoPort: new(uint32(n.InfoPort)), IpcPort: new(uint32(n.IPCPort)),
			InfoSecurePort: new(uint32(n.InfoSecurePort)),
		},
		Location: &n.Rack,
		Capacity: new(uint64(usage.Capacity)), DfsUsed: new(uint64(usage.Used)),
		Remaining: new(uint64(usage.Remaining)), BlockPoolUsed: new(uint64(usage.PoolUsed)),
		LastUpdate: new(uint64(n.Heard.UnixMilli())), XceiverCount: new(uint32(n.Transfers)),
	}
}
