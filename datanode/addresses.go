package datanode

import (
	"cmp"

	"herdfs/internal/config"
	"herdfs/internal/handshake"
	"herdfs/internal/hdfspb"
)

// advertised is where others find the datanode, as far as that is not where it listens.
// Hadoop's protocols give all its ports one host. The ports of HTTP are in its settings.
type advertised struct {
	ip            string
	transfer, ipc config.Advertised
}

func readAdvertised(r *config.Reader, protection handshake.Settings, transferAddr string) advertised {
	a := advertised{r.AdvertisedIP(), r.AdvertisedPort(config.KeyAdvertisedTransferPort), r.AdvertisedPort(config.KeyAdvertisedIPCPort)}
	public := a.transfer.Of(transferAddr)
	if err := cmp.Or(protection.CheckAdvertised(transferAddr, public), protection.CheckDatanode(public)); err != nil && a.transfer.IsSet() {
		r.Fail(config.KeyAdvertisedTransferPort, err)
	}
	return a
}

// apply turns a datanode's description of its listeners into what it registers.
func (a advertised) apply(id *hdfspb.DatanodeID) {
	id.IpAddr = new(cmp.Or(a.ip, id.GetIpAddr()))
	id.XferPort = new(cmp.Or(uint32(a.transfer.Port), id.GetXferPort()))
	id.IpcPort = new(cmp.Or(uint32(a.ipc.Port), id.GetIpcPort()))
}
