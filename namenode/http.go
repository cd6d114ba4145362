package namenode

import (
	"context"
	"net"

	"herdfs/internal/monitor"
	"herdfs/internal/web"
)

// listenHTTP opens the HTTP ports beside the RPC listeners, and has the namenode's row name them.
func (n *Node) listenHTTP(ctx context.Context, rpc []net.Listener, address string) (err error) {
	env := n.env
	n.web, err = web.New(ctx, web.Options{
		Settings: env.settings.web, Host: env.host, Log: env.log, Login: env.settings.Login,
		CheckProxy: n.parts.CheckProxy, GroupsOf: n.parts.GroupsOf, Tokens: n.tokenLookup(),
	})
	if err != nil {
		return err
	}
	monitor.Mount(n.web, n.parts.Monitored(n.server, env.meters, address, env.settings.security.Kerberos))
	n.mount()
	var taken []net.Addr
	for _, l := range rpc {
		taken = append(taken, l.Addr())
	}
	if err := n.web.Listen(ctx, taken...); err != nil {
		return err
	}
	host, _, _ := net.SplitHostPort(address)
	n.parts.Member().SetURL(n.web.URL(host))
	return nil
}

// stopHTTP leaves the calls in flight most of the time that ctx allows.
func (n *Node) stopHTTP(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, finishTimeout/3)
	defer cancel()
	n.web.Shutdown(ctx)
}

// HTTPAddr returns the host:port on which HTTP is served, or "" if it is not.
func (n *Node) HTTPAddr() string {
	plain, _ := n.web.Addrs()
	return plain
}

// HTTPSAddr is [Node.HTTPAddr] for HTTPS.
func (n *Node) HTTPSAddr() string {
	_, secure := n.web.Addrs()
	return secure
}
