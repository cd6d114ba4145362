package namenode

import (
	"context"
	"net"
	"os"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/internal/web"
	"herdfs/internal/webhdfs"
	"herdfs/namenode/internal/webnames"
)

func readWebHDFS(r *config.Reader, self config.Self) webnames.Settings {
	s := webnames.Settings{Settings: webhdfs.ReadSettings(r), Homes: readHomes(r)}
	// Without a provider, Apache's datanode would take the name for a host's.
	if r.HasProxyProvider(self.Name()) {
		s.Nameservice = self.Name()
	}
	return s
}

func (n *Node) mountWebHDFS() {
	h := &webnames.Handler{
		Settings: n.env.settings.webhdfs, Datanodes: n.parts.NearestDatanodes,
		Addr: n.configuredAddr(), TokenService: n.env.settings.Publicity.Address.Of(n.configuredAddr()),
		Invoke: func(ctx context.Context, call *hadooprpc.Call, method string, req, resp proto.Message) error {
			return n.server.Invoke(ctx, call, hdfspb.ClientProtocol, method, req, resp)
		},
	}
	n.web.Handle(webhdfs.Prefix+"/", web.Users, h.Serve)
}

// configuredAddr returns the RPC address as the settings have it, which is how datanodes know it.
func (n *Node) configuredAddr() string {
	_, port, _ := net.SplitHostPort(n.addr)
	host := n.env.settings.loginHost
	if net.ParseIP(host).IsUnspecified() {
		host, _ = os.Hostname()
	}
	return net.JoinHostPort(host, port)
}
