package namenode

import "herdfs/namenode/internal/console"

func (n *Node) mountConsole() {
	balancing := n.env.settings.AutoBalance
	console.Mount(n.web.Handle, console.Config{
		Cluster: n.parts, Invoke: n.server.Invoke, IsAmong: n.web.IsAmong,
		Threshold: balancing.Threshold, AutoBalance: balancing.Enabled, Now: n.env.host.Now, Log: n.env.log,
	})
}
