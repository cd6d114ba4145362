package devcluster_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	"herdfs/client"
	"herdfs/devcluster"
	"herdfs/hadooprpc"
	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/internal/porttest"
	"herdfs/internal/tokens"
)

// The indexes of the first ports of each kind, for two namenodes and two datanodes.
const (
	rpcPort, httpPort, datanodePort = 0, 2, 4
	mappedPorts                     = datanodePort + 8
)

func TestClientsUseOnlyAdvertisedAddresses(t *testing.T) {
	ports := porttest.New(t, mappedPorts)
	c := start(t, devcluster.Options{
		Dir: t.TempDir(), Namenodes: 2, Datanodes: 2, RPCAddr: ports.Inside(rpcPort), HTTPAddr: ports.Inside(httpPort),
		DatanodePort: porttest.First + datanodePort, AdvertisedAddr: ports.Outside(rpcPort),
		Settings: map[string]string{"dfs.namenode.delegation.token.always-use": "true"},
	})
	var outside []string
	for i := range mappedPorts {
		outside = append(outside, ports.Outside(i))
	}
	dial := func(ctx context.Context, network, addr string) (net.Conn, error) {
		if !slices.Contains(outside, addr) {
			t.Errorf("the client was sent to %s", addr)
			return nil, net.ErrClosed
		}
		return new(net.Dialer).DialContext(ctx, network, addr)
	}
	options, err := client.LoadClientOptions(c.ConfDir(), "", nil)
	must(t, err)
	options.NamenodeDialFunc, options.DatanodeDialFunc, options.Routing = dial, dial, client.RoutingRoundRobin
	fs, err := client.Dial(t.Context(), options)
	must(t, err)
	defer func() { must(t, fs.Close()) }()
	rpc, err := hadooprpc.Dial(t.Context(), outside[rpcPort], hadooprpc.ClientOptions{User: config.UserName(), Protocol: hdfspb.ClientProtocol})
	must(t, err)
	defer rpc.Close()

	t.Run("blocks", func(t *testing.T) {
		w, err := fs.Create("/big")
		must(t, err)
		_, err = w.Write(content)
		must(t, err)
		must(t, w.Flush())
		if got, err := fs.ReadFile("/big"); !bytes.Equal(got, content) {
			t.Errorf("read %d bytes of the open file: %v", len(got), err)
		}
		must(t, w.Close())
		for name, first := range map[string]int{"transfer": datanodePort, "IPC": datanodePort + 1} {
			if !ports.Used(first) && !ports.Used(first+4) {
				t.Errorf("no datanode's %s port was reached from outside", name)
			}
		}
	})
	t.Run("datanodes", func(t *testing.T) {
		var report hdfspb.GetDatanodeReportResponse
		must(t, rpc.Call(t.Context(), "getDatanodeReport", &hdfspb.GetDatanodeReportRequest{Type: hdfspb.DatanodeReportType_LIVE.Enum()}, &report))
		var got []string
		for _, n := range report.GetDi() {
			id := n.GetId()
			got = append(got, fmt.Sprint(id.GetIpAddr(), ":", id.GetXferPort()), fmt.Sprint(id.GetHostName(), ":", id.GetIpcPort()), fmt.Sprint(id.GetHostName(), ":", id.GetInfoPort()))
		}
		wantAddrs(t, got, slices.Concat(outside[datanodePort:][:3], outside[datanodePort+4:][:3]))
	})
	t.Run("namenodes", func(t *testing.T) {
		var got []string
		clitest.Eventually(t, func() error {
			var list hdfspb.GetNamenodesResponse
			must(t, rpc.Call(t.Context(), "getNamenodes", new(hdfspb.GetNamenodesRequest), &list))
			if got = nil; len(list.GetNamenodes()) < 2 {
				return fmt.Errorf("the list is %v", &list)
			}
			for _, n := range list.GetNamenodes() {
				got = append(got, n.GetAddress())
			}
			return nil
		})
		wantAddrs(t, got, outside[:2])
	})
	t.Run("small files", func(t *testing.T) {
		must(t, fs.WriteFile("/small", []byte("small"), 0o644))
		var resp hdfspb.GetBlockLocationsResponse
		must(t, rpc.Call(t.Context(), "getBlockLocations", &hdfspb.GetBlockLocationsRequest{Src: new("/small"), Offset: new(uint64), Length: new(uint64(5))}, &resp))
		var got []string
		for _, n := range resp.GetLocations().GetLastBlock().GetLocs() {
			got = append(got, fmt.Sprint(n.GetId().GetIpAddr(), ":", n.GetId().GetXferPort()), fmt.Sprint(n.GetId().GetHostName(), ":", n.GetId().GetXferPort()))
		}
		wantAddrs(t, got, outside[:2])
	})
	t.Run("HTTP", func(t *testing.T) {
		conf, err := config.Load(c.ConfDir(), nil)
		must(t, err)
		r := conf.Reader()
		wantAddrs(t, []string{r.String("dfs.namenode.http-address.herdfs.nn1", ""), r.String("dfs.namenode.http-address.herdfs.nn2", "")}, outside[httpPort:][:2])
	})
	t.Run("WebHDFS", func(t *testing.T) {
		web := &http.Client{Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}
		ask := func(method, path, op string, body []byte) []byte {
			url := fmt.Sprint("http://", outside[httpPort], "/webhdfs/v1", path, "?user.name=", config.UserName(), "&op=", op)
			req, err := http.NewRequestWithContext(t.Context(), method, url, bytes.NewReader(body))
			must(t, err)
			resp, err := web.Do(req)
			must(t, err)
			answer, err := io.ReadAll(resp.Body)
			must(t, errors.Join(err, resp.Body.Close()))
			return answer
		}
		for _, written := range [][]byte{content[:100_000], []byte("small")} {
			ask(http.MethodPut, "/web", "CREATE&overwrite=true", written)
			if got := ask(http.MethodGet, "/web", "OPEN", nil); !bytes.Equal(got, written) {
				t.Errorf("read %.200q", got)
			}
		}
		var issued struct{ Token struct{ URLString string } }
		must(t, json.Unmarshal(ask(http.MethodGet, "/", "GETDELEGATIONTOKEN", nil), &issued))
		token, err := tokens.ParseURLString(issued.Token.URLString)
		must(t, err)
		wantAddrs(t, []string{token.GetService()}, outside[:1])
	})
}

func wantAddrs(t *testing.T, got, want []string) {
	t.Helper()
	if got = slices.Compact(slices.Sorted(slices.Values(got))); !slices.Equal(got, want) {
		t.Errorf("got the addresses %v, want %v", got, want)
	}
}

// The servers never dial the name, which need not resolve where they are.
func TestAClusterIsAdvertisedByName(t *testing.T) {
	const name = "herdfs.invalid"
	c := start(t, devcluster.Options{Dir: t.TempDir(), Datanodes: 2, AdvertisedAddr: name})
	options, err := client.LoadClientOptions(c.ConfDir(), "", nil)
	must(t, err)
	dial := func(ctx context.Context, network, addr string) (net.Conn, error) {
		port, named := strings.CutPrefix(addr, name)
		if !named {
			t.Errorf("the client was sent to %s", addr)
			return nil, net.ErrClosed
		}
		return new(net.Dialer).DialContext(ctx, network, "127.0.0.1"+port)
	}
	options.NamenodeDialFunc, options.DatanodeDialFunc = dial, dial
	fs, err := client.Dial(t.Context(), options)
	must(t, err)
	defer func() { must(t, fs.Close()) }()
	must(t, fs.WriteFile("/big", content, 0o644))
	if got, err := fs.ReadFile("/big"); !bytes.Equal(got, content) {
		t.Errorf("read %d bytes: %v", len(got), err)
	}
}

func TestBadAddressesAreRefused(t *testing.T) {
	fixed := func(advertised string) devcluster.Options {
		return devcluster.Options{RPCAddr: "127.0.0.1:21020", HTTPAddr: "127.0.0.1:21021", DatanodePort: 21030, AdvertisedAddr: advertised}
	}
	for want, opts := range map[string]devcluster.Options{
		"not a wildcard":             {AdvertisedAddr: "0.0.0.0"},
		"must all be fixed":          {AdvertisedAddr: "127.0.0.1:21020"},
		"which the cluster uses too": fixed(":21021"),
		"to the port 65540":          fixed(":65530"),
		"datanode port -1":           {DatanodePort: -1},
		"chooses its own addresses":  {Settings: map[string]string{config.KeyAdvertisedIP: "127.0.0.2"}},
	} {
		opts.Dir = t.TempDir()
		wantRefusal(t, opts, want)
	}
}
