package namenode

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"herdfs/client"
	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/internal/tokens"
	"herdfs/ndbschema"
)

func TestANamenodePublishesItsAdvertisedAddresses(t *testing.T) {
	c := newCluster(t, openStore(t, t.TempDir()))
	c.start(map[string]string{config.KeyAdvertisedRPC: "nn.invalid:1", config.KeyAdvertisedHTTP: ":2"})
	if row := rows(c, ndbschema.Namenodes)[0]; row.Address != "nn.invalid:1" || row.URL != "http://nn.invalid:2" {
		t.Errorf("it is at %s and %s", row.Address, row.URL)
	}
}

// Hadoop's keys are enough for a client that dials by name.
func TestASmallFileIsAtTheRPCPortByItsConfiguredName(t *testing.T) {
	node := newCluster(t, openStore(t, t.TempDir())).start(map[string]string{
		"herdfs.smallfiles.enabled": "true", "dfs.namenode.rpc-address": "nn.invalid:0", "dfs.namenode.rpc-bind-host": "127.0.0.1",
	})
	fs, err := client.Dial(t.Context(), client.ClientOptions{Addresses: []string{node.Addr()}, User: config.UserName()})
	must(t, err)
	must(t, fs.WriteFile("/f", []byte("small"), 0o644))
	must(t, fs.Close())

	http := &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 1}
	call := &hadooprpc.Call{User: config.UserName(), LocalAddr: http, RemoteAddr: http, Via: "webhdfs"}
	var resp hdfspb.GetBlockLocationsResponse
	req := &hdfspb.GetBlockLocationsRequest{Src: new("/f"), Offset: new(uint64), Length: new(uint64(5))}
	must(t, node.server.Invoke(t.Context(), call, hdfspb.ClientProtocol, "getBlockLocations", req, &resp))
	id := resp.GetLocations().GetLastBlock().GetLocs()[0].GetId()
	if fmt.Sprint(id.GetIpAddr(), ":", id.GetXferPort()) != node.Addr() || id.GetHostName() != "nn.invalid" {
		t.Errorf("the file is at %v", id)
	}
}

func TestADatanodesAdvertisedAddressIsChecked(t *testing.T) {
	included := newHostFile(t)
	included.write(t, "127.0.0.1:1\n192.0.2.1")
	node := newCluster(t, openStore(t, t.TempDir())).start(map[string]string{"dfs.hosts": string(included)})
	register := func(name, ip string, port uint32) string {
		call := &hadooprpc.Call{User: "dn", Auth: hadooprpc.AuthKerberos, Principal: name, Attributes: map[string]string{hdfspb.AttributeIP: ip}}
		call.LocalAddr = &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}
		call.RemoteAddr = call.LocalAddr
		var version hdfspb.VersionResponse
		must(t, node.server.Invoke(t.Context(), call, hdfspb.DatanodeProtocol, "versionRequest", new(hdfspb.VersionRequest), &version))
		var resp hdfspb.RegisterDatanodeResponse
		err := node.server.Invoke(t.Context(), call, hdfspb.DatanodeProtocol, "registerDatanode", &hdfspb.RegisterDatanodeRequest{Registration: &hdfspb.DatanodeRegistration{
			DatanodeId:  &hdfspb.DatanodeID{IpAddr: &ip, HostName: &ip, DatanodeUuid: &name, XferPort: &port, InfoPort: &port, IpcPort: &port},
			StorageInfo: version.GetInfo().GetStorageInfo(), SoftwareVersion: version.GetInfo().SoftwareVersion, Keys: tokens.NoKeys(),
		}}, &resp)
		return fmt.Sprint("at ", resp.GetRegistration().GetDatanodeId().GetIpAddr(), err)
	}
	for want, got := range map[string]string{
		"at 192.0.2.1":              register("dn1", "192.0.2.1", 1),
		"include-list: 127.0.0.1:2": register("dn1", "192.0.2.1", 2),
		"include-list: 192.0.2.2:1": register("dn1", "192.0.2.2", 1),
		"want an IP address":        register("dn1", "<b>", 1),
		"under another principal":   register("dn2", "192.0.2.1", 1),
	} {
		if !strings.Contains(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
