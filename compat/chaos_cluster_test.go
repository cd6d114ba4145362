//go:build compat

package compat_test

import (
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/mysqltest"
	"herdfs/internal/mysqlurl"
	"herdfs/internal/stores"
)

// chaosSettings go to servers and clients alike. They shorten the waits, so that a fault of
// seconds has the effects of one of minutes.
var chaosSettings = map[string]string{
	"dfs.heartbeat.interval":                          "1",
	"dfs.namenode.stale.datanode.interval":            "6000",
	"dfs.namenode.heartbeat.recheck-interval":         "500", // so that a datanode is dead after 11 s
	"dfs.namenode.redundancy.interval.seconds":        "1",
	"dfs.namenode.reconstruction.pending.timeout-sec": "15",
	"dfs.client.socket-timeout":                       "3000",
	"dfs.datanode.socket.write.timeout":               "3000",

	// What is kept for a while, or up to a size, soon reaches its steady state.
	"dfs.namenode.retrycache.expirytime.millis": "120000",
	"herdfs.quarantine.time":                    "10s",
	"herdfs.store.cache.size":                   "1m",
	keyGrace:                                    "2s",

	// Hadoop's client leaves a silent namenode, and goes on trying until one answers.
	"ipc.client.rpc-timeout.ms":             "5000",
	"dfs.client.failover.max.attempts":      "1000",
	"dfs.client.failover.sleep.base.millis": "100",
	"dfs.client.failover.sleep.max.millis":  "1000",

	"dfs.client.retry.window.base":                                "500",
	"dfs.client.retry.interval-ms.get-last-block-length":          "1000",
	"dfs.client.write.exclude.nodes.cache.expiry.interval.millis": "5000",
}

// A chaosCluster has a process for each server, and a link wherever one calls another. The test
// itself goes round the links.
type chaosCluster struct {
	*haCluster
	database *mysqltest.Server
	nns, dns []*chaosNode
}

// A chaosNode is a namenode or a datanode.
type chaosNode struct {
	*clitest.Server
	name     string
	args     []string
	httpAddr string
	// spared means that it is never killed, so that what it leaks adds up.
	spared bool
	// in lead to it. out lead from a namenode to the store, and from a datanode to the namenodes.
	in, out []*chaosLink
	// lives are the processes that it has had.
	lives []*clitest.Server
	// starting means that the latest has yet to say that it is ready.
	starting bool
}

func startChaosCluster(t *testing.T, undelete bool) *chaosCluster {
	t.Helper()
	c := &chaosCluster{database: startDatabase(t)}
	store := newDatabase(t, c.database)
	succeed(t, herdfs(t, "format", "--store", store))
	c.haCluster = &haCluster{t: t, cluster: cluster{dataDir: t.TempDir(), replicas: pipelineSize}, tables: openTables(t, store, stores.Options{})}

	settings := merged(chaosSettings)
	if undelete {
		settings["herdfs.undelete.retention"] = "5s"
	}
	var advertised []string
	for i := range 3 {
		nn := c.addNamenode(i, store, settings)
		advertised = append(advertised, nn.in[0].addr())
	}
	c.addr, c.confDir = c.namenodeAddrs[0], printClientConf(t, advertised)
	must(t, config.WriteFile(filepath.Join(c.confDir, config.HDFSSite), settings))
	c.awaitReady()
	for i := range recoveryNodes {
		c.addDatanode(i, settings)
	}
	c.awaitReady()
	return c
}

// linksTo returns a new link to each server, and their addresses.
func (c *chaosCluster) linksTo(servers ...string) (links []*chaosLink, addrs []string) {
	for _, server := range servers {
		l := newLink(c.t, server)
		links, addrs = append(links, l), append(addrs, l.addr())
	}
	return links, addrs
}

func (c *chaosCluster) addNamenode(i int, store string, settings map[string]string) *chaosNode {
	url, err := mysqlurl.Parse(store)
	must(c.t, err)
	rpcAddr := freeAddr(c.t)
	in, advertised := c.linksTo(rpcAddr)
	out, sqlNodes := c.linksTo(url.Addrs...)
	n := &chaosNode{name: fmt.Sprint("namenode ", i+1), httpAddr: freeAddr(c.t), spared: i == 0, in: in, out: out}
	n.args = commandLine("namenode", merged(settings, map[string]string{
		"herdfs.store":                           url.WithAddrs(sqlNodes),
		"dfs.namenode.rpc-address":               rpcAddr,
		"dfs.namenode.http-address":              n.httpAddr,
		"herdfs.namenode.advertised.rpc-address": advertised[0],
	}))
	c.nns, c.namenodeAddrs = append(c.nns, n), append(c.namenodeAddrs, rpcAddr)
	c.launch(n)
	return n
}

func (c *chaosCluster) addDatanode(i int, settings map[string]string) {
	var namenodes []string
	for _, nn := range c.nns {
		namenodes = append(namenodes, nn.in[0].addr())
	}
	transferAddr, ipcAddr := freeAddr(c.t), freeAddr(c.t)
	in, _ := c.linksTo(transferAddr, ipcAddr)
	out, namenodes := c.linksTo(namenodes...)
	port := func(l *chaosLink) string { return fmt.Sprint(l.Addr().(*net.TCPAddr).Port) }
	n := &chaosNode{name: fmt.Sprint("datanode ", i+1), httpAddr: freeAddr(c.t), spared: i == 0, in: in, out: out}
	n.args = commandLine("datanode", merged(settings, config.Nameservice{ID: config.DefaultNameservice, Addrs: namenodes}.Settings(), map[string]string{
		"dfs.datanode.data.dir":               filepath.Join(c.dataDir, fmt.Sprint(i+1)),
		"dfs.datanode.address":                transferAddr,
		"dfs.datanode.ipc.address":            ipcAddr,
		"dfs.datanode.http.address":           n.httpAddr,
		"herdfs.datanode.advertised.port":     port(in[0]),
		"herdfs.datanode.advertised.ipc.port": port(in[1]),
	}))
	c.dns = append(c.dns, n)
	c.launch(n)
}

func commandLine(command string, settings map[string]string) []string {
	args := []string{command}
	for key, value := range settings {
		args = append(args, "-D", key+"="+value)
	}
	return args
}

func (c *chaosCluster) nodes() []*chaosNode { return slices.Concat(c.dns, c.nns) }

func (c *chaosCluster) launch(n *chaosNode) {
	c.t.Helper()
	n.Server = clitest.Start(c.t, herdfs(c.t, n.args...))
	n.lives, n.starting = append(n.lives, n.Server), true
}

func (c *chaosCluster) awaitReady() {
	c.t.Helper()
	for _, n := range c.nodes() {
		if n.starting {
			n.Ready()
			n.starting = false
		}
	}
}

// wantCleanStops stops the servers, none of which may ever have panicked.
func (c *chaosCluster) wantCleanStops() {
	c.t.Helper()
	for _, n := range c.nodes() {
		if code := n.Stop(syscall.SIGTERM); code != 0 {
			c.t.Errorf("%s ended with %d after SIGTERM", n.name, code)
		}
		for _, life := range n.lives {
			if _, rest, found := strings.Cut(life.Log(), "panic"); found {
				c.t.Errorf("%s logged: panic%.2000s", n.name, rest)
			}
		}
	}
}
