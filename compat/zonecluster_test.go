//go:build compat

package compat_test

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"herdfs/hadooprpc"
	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/hadooptest"
	"herdfs/internal/hdfspb"
	"herdfs/internal/mysqlurl"
	"herdfs/internal/ndbconfig"
	"herdfs/internal/ndbtest"
	"herdfs/internal/zonenet"
)

// zonePlans start in this order, so the zone that is lost has the leader, and NDB's first
// nodes. It also has more datanodes than a client makes attempts to replace one.
var zonePlans = []struct {
	name        string
	own, apache int // datanodes
}{{"a", 3, 1}, {"b", 1, 1}, {"c", 2, 0}}

// zoneDelay is the time from one zone to another.
const zoneDelay = 500 * time.Microsecond

// A zoneCluster is three zones, in which each server has a host of its own. Its settings are
// the defaults, but that a silent datanode is dead after 40 s. Anyone may write to the root.
type zoneCluster struct {
	t       *testing.T
	network *zonenet.Network
	zones   []*zone
	ndb     *ndbtest.Cluster // nil on InnoDB
	store   string
	service config.Nameservice
	// settings are those of every server, and confDir has them.
	settings map[string]string
	confDir  string
}

type zone struct {
	name      string
	namenode  *zoneServer
	datanodes []*zoneServer
	// clients is the host of the zone's clients, which the topology does not name.
	clients *zonenet.Host
	// confDir holds only what `herdfs config client --zone` prints.
	confDir string
	java    jvm
}

// A zoneServer keeps its host, address and files across restarts.
type zoneServer struct {
	host   *zonenet.Host
	addr   string
	dir    string
	apache bool
	kill   func()
}

func startZoneCluster(t *testing.T) *zoneCluster {
	t.Helper()
	c := &zoneCluster{t: t, network: zonenet.ForTest(t), service: config.Nameservice{ID: config.DefaultNameservice}, confDir: t.TempDir()}
	// These may have to fetch something, which no host can.
	_, err := hadooptest.ClassPath(t.Context(), "hadoop")
	must(t, err)
	_, err = buildHerdFS()
	must(t, err)

	c.network.SetDelay(zoneDelay)
	c.place()
	c.configure()
	c.startStore()
	c.on(c.zones[0].clients, func() { succeed(t, herdfs(t, "format", "--store", c.store)) })
	for _, z := range c.zones {
		c.startNamenode(z)
	}
	for _, z := range c.zones {
		c.startDatanodes(z)
		c.on(z.clients, func() { z.confDir = printClientConf(t, c.service.Addrs, "--zone", z.name) })
		c.startJava(z)
	}
	c.awaitWhole()
	req := &hdfspb.SetPermissionRequest{Src: new("/"), Permission: &hdfspb.FsPermission{Perm: new(uint32(0o777))}}
	must(t, c.pin(c.zones[0]).call("setPermission", req, new(hdfspb.SetPermissionResponse)))
	return c
}

func (c *zoneCluster) addHost(zone string) *zonenet.Host {
	c.t.Helper()
	host, err := c.network.AddHost(zone)
	must(c.t, err)
	return host
}

// on runs f on a host, with the commands that it starts and the connections that it makes.
func (c *zoneCluster) on(host *zonenet.Host, f func()) {
	c.t.Helper()
	must(c.t, host.Do(func() error {
		f()
		return nil
	}))
}

func (c *zoneCluster) place() {
	for _, plan := range zonePlans {
		server := func(port uint16, apache bool) *zoneServer {
			host := c.addHost(plan.name)
			return &zoneServer{host: host, addr: netip.AddrPortFrom(host.Addr(), port).String(), dir: c.t.TempDir(), apache: apache}
		}
		z := &zone{name: plan.name, namenode: server(8020, false), clients: c.addHost(plan.name)}
		for i := range plan.own + plan.apache {
			z.datanodes = append(z.datanodes, server(9866, i >= plan.own))
		}
		c.zones, c.service.Addrs = append(c.zones, z), append(c.service.Addrs, z.namenode.addr)
	}
}

// configure gives only Apache's datanodes a place in the topology. HerdFS's say their zone.
func (c *zoneCluster) configure() {
	var topology strings.Builder
	for _, d := range c.datanodes() {
		if d.apache {
			fmt.Fprintf(&topology, "%s /%s/stock\n", d.host.Addr(), d.host.Zone())
		}
	}
	table := filepath.Join(c.confDir, "topology")
	must(c.t, os.WriteFile(table, []byte(topology.String()), 0o644))
	c.settings = c.service.Settings()
	c.settings["net.topology.table.file.name"] = table
	c.settings["dfs.namenode.heartbeat.recheck-interval"] = "5000"
	must(c.t, config.WriteFile(filepath.Join(c.confDir, config.HDFSSite), c.settings))
}

// startStore starts NDB across the zones, or failing that InnoDB in a fourth.
func (c *zoneCluster) startStore() {
	t := c.t
	t.Helper()
	if err := ndbtest.Installed(); err != nil {
		t.Log(err)
		url, err := mysqlurl.Parse(newDatabase(t, startDatabase(t)))
		must(t, err)
		addr, err := c.addHost("store").Expose(t.Context(), url.Addrs[0])
		must(t, err)
		c.store = url.WithAddrs([]string{addr.String()})
		return
	}
	opts := ndbtest.Options{Host: func(zone string) (ndbtest.Host, error) { return c.network.AddHost(zone) }}
	for _, z := range c.zones {
		opts.Zones = append(opts.Zones, z.name)
	}
	c.ndb = ndbtest.ForTest(t, opts)
	c.store = c.ndb.StoreURL("herdfs")
	t.Log("engine: NDB")
}

func (c *zoneCluster) startHerdFS(s *zoneServer, args ...string) {
	c.t.Helper()
	cmd := herdfs(c.t, append(args, "--conf", c.confDir, "-D", config.KeyZone+"="+s.host.Zone())...)
	c.on(s.host, func() {
		server := clitest.Start(c.t, cmd)
		server.Ready()
		s.kill = func() { server.Stop(os.Kill) }
	})
}

// startNamenode leaves it to find its id from its address.
func (c *zoneCluster) startNamenode(z *zone) {
	c.t.Helper()
	c.startHerdFS(z.namenode, "namenode", "--store", c.store)
}

func (c *zoneCluster) startDatanodes(z *zone) {
	c.t.Helper()
	for _, d := range z.datanodes {
		ip := d.host.Addr().String()
		if !d.apache {
			c.startHerdFS(d, "datanode", "-D", "dfs.datanode.data.dir="+d.volume(), "-D", "dfs.datanode.hostname="+ip)
			continue
		}
		settings := maps.Clone(c.settings)
		settings["dfs.datanode.hostname"], settings["dfs.datanode.ipc.address"] = ip, ip+":9867"
		c.on(d.host, func() {
			daemon, err := hadooptest.StartDatanode(c.t.Context(), c.service.ID, hadooptest.Options{Dir: d.dir, Addr: d.addr, Settings: settings})
			must(c.t, err)
			c.t.Cleanup(daemon.Kill)
			d.kill = daemon.Kill
		})
	}
}

func (s *zoneServer) volume() string { return filepath.Join(s.dir, "data") }

func (c *zoneCluster) startJava(z *zone) {
	c.t.Helper()
	c.on(z.clients, func() { z.java = startJVM(c.t, z.confDir) })
}

// kill ends every server of a zone, as kill -9 does.
func (c *zoneCluster) kill(z *zone) {
	if c.ndb != nil {
		c.ndb.Kill(z.name)
	}
	z.namenode.kill()
	for _, d := range z.datanodes {
		d.kill()
	}
}

// awaitArbitration waits for the data node of a zone that is cut off to shut down. It then ends
// the zone's management node, which would spin on the cores that the other zones share here.
func (c *zoneCluster) awaitArbitration(loser *zone) {
	c.t.Helper()
	if c.ndb == nil {
		return
	}
	clitest.Eventually(c.t, func() error {
		if len(c.ndb.PIDs(loser.name, ndbconfig.Data)) > 0 {
			return errors.New("the data node on the losing side still runs")
		}
		return nil
	})
	c.ndb.Kill(loser.name, ndbconfig.Management)
}

// restartStore starts whatever has ended of a zone's part of NDB.
func (c *zoneCluster) restartStore(z *zone) {
	c.t.Helper()
	if c.ndb != nil {
		must(c.t, c.ndb.Restart(c.t.Context(), z.name))
	}
}

func (c *zoneCluster) datanodes() (all []*zoneServer) {
	for _, z := range c.zones {
		all = append(all, z.datanodes...)
	}
	return all
}

// datanode returns the one at a transfer address, or nil.
func (c *zoneCluster) datanode(addr string) *zoneServer {
	for _, d := range c.datanodes() {
		if d.addr == addr {
			return d
		}
	}
	return nil
}

// pin returns a client in a zone that calls only that zone's namenode, as the superuser.
func (c *zoneCluster) pin(z *zone) pinnedClient {
	c.t.Helper()
	opts := hadooprpc.ClientOptions{User: config.UserName(), Protocol: hdfspb.ClientProtocol, Dial: z.clients.Dial}
	rpc, err := hadooprpc.Dial(c.t.Context(), z.namenode.addr, opts)
	must(c.t, err)
	c.t.Cleanup(func() { rpc.Close() })
	return pinnedClient{c.t, rpc}
}

// awaitWhole waits until every namenode serves, and has heard from every datanode.
func (c *zoneCluster) awaitWhole() {
	c.t.Helper()
	for _, z := range c.zones {
		c.awaitReport(z, hdfspb.DatanodeReportType_LIVE, c.datanodes())
	}
}

// awaitReport waits until a zone's namenode lists just these datanodes, each in its zone.
func (c *zoneCluster) awaitReport(z *zone, kind hdfspb.DatanodeReportType, want []*zoneServer) {
	c.t.Helper()
	namenode := c.pin(z)
	clitest.Eventually(c.t, func() error {
		var resp hdfspb.GetDatanodeReportResponse
		errs := []error{namenode.call("getDatanodeReport", &hdfspb.GetDatanodeReportRequest{Type: &kind}, &resp)}
		for _, info := range resp.GetDi() {
			switch d := c.datanode(transferAddr(info)); {
			case !slices.Contains(want, d), !strings.HasPrefix(info.GetLocation(), "/"+d.host.Zone()+"/"):
				errs = append(errs, fmt.Errorf("%s is %v at %s", transferAddr(info), kind, info.GetLocation()))
			case kind == hdfspb.DatanodeReportType_LIVE && info.GetCapacity() == 0:
				errs = append(errs, fmt.Errorf("%s has sent no heartbeat", d.addr))
			}
		}
		if len(resp.GetDi()) != len(want) {
			errs = append(errs, fmt.Errorf("the namenode of %s has %d %v datanodes, want %d", z.name, len(resp.GetDi()), kind, len(want)))
		}
		return errors.Join(errs...)
	})
}

func transferAddr(d *hdfspb.DatanodeInfo) string {
	return fmt.Sprint(d.GetId().GetIpAddr(), ":", d.GetId().GetXferPort())
}
