package storm

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"herdfs/dal"
	"herdfs/datanode"
	"herdfs/internal/config"
	"herdfs/internal/ndbrules"
	"herdfs/internal/simdisk"
	"herdfs/internal/simnet"
	"herdfs/internal/simstore"
	"herdfs/namenode"
	"herdfs/ndbschema"
)

const (
	diskSize = 1 << 30
	// checkpointInterval is how much the database loses when it restarts.
	checkpointInterval = 2 * time.Second
	firstRPCPort       = 8020
)

// A cluster is the servers, and the world that they run in.
type cluster struct {
	storm       *storm
	network     *simnet.Network
	nameservice config.Nameservice
	// With the embedded store, one machine has all the namenodes.
	namenodes, datanodes []*machine
	clients              []string // their IP addresses

	// The store is in ndb, or else in embedded, which the latest process opened as pebble.
	ndb      *ndbrules.Store
	commits  commits // stands before ndb
	embedded *simstore.Embedded
	pebble   atomic.Pointer[dal.Store]

	stop        context.CancelFunc
	supervisors sync.WaitGroup
}

func newCluster(s *storm) *cluster {
	c := &cluster{storm: s, network: simnet.New(s.seeds.Uint64()), nameservice: config.Nameservice{ID: config.DefaultNameservice}, stop: func() {}}
	if s.plan.Embedded {
		c.embedded = simstore.NewEmbedded(s.seeds.Uint64())
		c.addEmbeddedNamenodes()
	} else {
		c.ndb = ndbrules.New(s.seeds.Uint64(), ndbrules.Options{
			Layouts: ndbschema.Layouts(), LockTimeout: 1200 * time.Millisecond, IdleTimeout: 4 * time.Second, CheckpointInterval: checkpointInterval,
		})
		c.commits.Store = c.ndb
		for i := range s.plan.Namenodes {
			c.addNamenode(i, s.newRandom())
		}
	}
	for i := range s.plan.Datanodes {
		c.addDatanode(i)
	}
	return c
}

func (c *cluster) newMachine(kind string, subnet, i int) *machine {
	name := fmt.Sprint(kind, i+1)
	return &machine{name: name, ip: fmt.Sprintf("10.0.%d.%d", subnet, i+1), network: c.network, log: c.storm.log.WithField("at", name)}
}

func (c *cluster) servers() []*machine { return slices.Concat(c.namenodes, c.datanodes) }

// listAddress adds a namenode to the nameservice.
func (c *cluster) listAddress(m *machine, port int) string {
	addr := fmt.Sprintf("%s:%d", m.ip, port)
	c.nameservice.Addrs = append(c.nameservice.Addrs, addr)
	return addr
}

func (c *cluster) namenodeOptions(m *machine, p *process, addr string) namenode.Options {
	return namenode.Options{
		Settings: c.storm.plan.settings(map[string]string{"dfs.namenode.rpc-address": addr, "dfs.namenode.http-address": m.ip + ":0"}),
		Log:      m.log, Now: m.now, Listen: p.net.Listen, Dial: p.net.Dial,
	}
}

func (c *cluster) addNamenode(i int, random *rand.Rand) {
	m := c.newMachine("nn", 1, i)
	addr := c.listAddress(m, firstRPCPort)
	m.equip = func(p *process) { p.link = simstore.Connect(&c.commits, random.Uint64()) }
	m.serve = func(ctx context.Context, p *process) error {
		opts := c.namenodeOptions(m, p, addr)
		opts.Store = p.link
		node, err := namenode.Start(ctx, opts)
		if err != nil {
			return err
		}
		<-ctx.Done()
		return node.Close()
	}
	c.namenodes = append(c.namenodes, m)
}

func (c *cluster) addEmbeddedNamenodes() {
	m := c.newMachine("nn", 1, 0)
	for i := range c.storm.plan.Namenodes {
		c.listAddress(m, firstRPCPort+i)
	}
	m.embedded = c.embedded
	m.equip = func(p *process) {
		var err error
		if p.pebble, err = c.embedded.Open(); err != nil {
			c.storm.report(fmt.Errorf("opening the embedded store: %w", err))
		}
		c.pebble.Store(&p.pebble)
	}
	m.serve = func(ctx context.Context, p *process) (err error) {
		if p.pebble == nil {
			return dal.ErrUnavailable
		}
		var beside *namenode.Node
		for _, addr := range c.nameservice.Addrs {
			opts := c.namenodeOptions(m, p, addr)
			opts.Store, opts.Beside = p.pebble, beside
			if beside, err = namenode.Start(ctx, opts); err != nil {
				return err
			}
			defer func(node *namenode.Node) { err = errors.Join(err, node.Close()) }(beside)
		}
		<-ctx.Done()
		return nil
	}
	c.namenodes = append(c.namenodes, m)
}

func (c *cluster) addDatanode(i int) {
	m := c.newMachine("dn", 2, i)
	m.disk = simdisk.New(c.storm.seeds.Uint64(), diskSize)
	m.equip = func(p *process) { p.mount = m.disk.Mount() }
	m.serve = func(ctx context.Context, p *process) error {
		node, err := datanode.Start(ctx, datanode.Options{
			Settings: c.storm.plan.settings(c.nameservice.DatanodeSettings(), map[string]string{
				"dfs.datanode.data.dir": c.storm.plan.volumes(), "dfs.datanode.hostname": m.ip,
				"dfs.datanode.address": m.ip + ":9866", "dfs.datanode.ipc.address": m.ip + ":9867", "dfs.datanode.http.address": m.ip + ":9864",
			}),
			Log: m.log, Now: m.now, Listen: p.net.Listen, Dial: p.net.Dial, Disk: p.mount,
		})
		if err != nil {
			return err
		}
		select {
		case <-ctx.Done():
		case <-node.Done():
		}
		return errors.Join(node.Close(), node.Err())
	}
	c.datanodes = append(c.datanodes, m)
}

// addClient returns the network of a new client's machine.
func (c *cluster) addClient() (name string, dial func(context.Context, string) (net.Conn, error)) {
	n := len(c.clients) + 1
	ip := fmt.Sprint("10.0.3.", n)
	c.clients = append(c.clients, ip)
	return fmt.Sprint("client", n), c.network.Boot(ip).Dial
}

// start formats the store, and starts every server.
func (c *cluster) start(ctx context.Context) error {
	store, err := c.connect()
	if err != nil {
		return err
	}
	settings := c.storm.plan.settings(map[string]string{"dfs.namenode.rpc-address": c.nameservice.Addrs[0]})
	if err := namenode.Format(ctx, namenode.Options{Settings: settings, Log: c.storm.log, Store: store}); err != nil {
		return err
	}
	ctx, c.stop = context.WithCancel(ctx)
	for _, m := range c.servers() {
		c.supervisors.Go(func() { m.supervise(ctx) })
	}
	return nil
}

// connect returns a store that its user must close. No namenode may have an embedded one open.
func (c *cluster) connect() (dal.Store, error) {
	if c.embedded != nil {
		return c.embedded.Open()
	}
	return simstore.Connect(c.ndb, 0), nil
}

// store returns the store, to be read behind the namenodes' backs. An embedded one lasts only as
// long as their process.
func (c *cluster) store() dal.Store {
	if c.embedded != nil {
		return *c.pebble.Load()
	}
	return c.ndb
}

// close stops every server in good order, and returns what any process has leaked.
func (c *cluster) close() error {
	c.stop()
	c.supervisors.Wait()
	var leaks []error
	for _, m := range c.servers() {
		leaks = append(leaks, m.leaks...)
	}
	if open := c.network.Open(); len(open) > 0 {
		leaks = append(leaks, fmt.Errorf("clients left without closing %v", open))
	}
	if c.ndb != nil {
		leaks = append(leaks, c.ndb.Close())
	}
	return errors.Join(leaks...)
}
