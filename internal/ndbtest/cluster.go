// Package ndbtest gives tests and benchmarks a real NDB cluster that spans zones,
// started from the config.ini that package ndbconfig writes.
package ndbtest

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"herdfs/internal/child"
	"herdfs/internal/ndbconfig"
)

const configFile = "config.ini"

// roles are in the order in which nodes start.
var roles = []ndbconfig.Role{ndbconfig.Management, ndbconfig.Data, ndbconfig.SQL}

// ErrNoNDB means that NDB's programs are not installed.
var ErrNoNDB = errors.New("no NDB Cluster")

// Installed fails with [ErrNoNDB], and names what is missing, unless [Start] would find
// its programs.
func Installed() error {
	for _, program := range slices.Sorted(maps.Values(programs)) {
		if _, err := exec.LookPath(program); err != nil {
			return fmt.Errorf("%w: %s is not on PATH", ErrNoNDB, program)
		}
	}
	return nil
}

// A Cluster is a running NDB cluster. [Cluster.Kill], [Cluster.Restart] and
// [Cluster.Close] must not run beside each other or [Cluster.PIDs].
type Cluster struct {
	dir    string // holds all its files
	layout *ndbconfig.Cluster
	nodes  []*node            // in the order of roles
	dbs    map[string]*sql.DB // by zone
}

// Start returns a cluster in which every SQL node can write. It must be closed.
func Start(ctx context.Context, opts Options) (*Cluster, error) {
	if err := Installed(); err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "herdfs-ndb-")
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	c := &Cluster{dir: dir, dbs: map[string]*sql.DB{}}
	if err = c.configure(ctx, opts); err == nil {
		err = c.boot(ctx)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("start NDB: %w", err), c.Close())
	}
	return c, nil
}

// ForTest returns a cluster that lasts as long as a test, which it skips without NDB.
func ForTest(t testing.TB, opts Options) *Cluster {
	t.Helper()
	c, err := Start(t.Context(), opts)
	if errors.Is(err, ErrNoNDB) {
		t.Skip(err)
	} else if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		for _, n := range c.nodes {
			if t.Failed() && n.process != nil && !n.running() {
				t.Log(c.checkRunning([]*node{n}))
			}
		}
		if err := c.Close(); err != nil {
			t.Error(err)
		}
	})
	return c
}

// configure places the nodes, and writes config.ini.
func (c *Cluster) configure(ctx context.Context, opts Options) error {
	spec, hosts, err := opts.place(ctx, c.dir)
	if err != nil {
		return err
	}
	if c.layout, err = ndbconfig.New(spec); err != nil {
		return err
	}
	for _, role := range roles {
		for _, n := range c.layout.Nodes(role) {
			c.nodes = append(c.nodes, &node{Node: n, host: hosts[n.Zone]})
		}
	}
	for _, n := range c.withRole(ndbconfig.SQL) {
		db, err := open(n)
		if err != nil {
			return err
		}
		c.dbs[n.Zone] = db
	}
	ini := c.layout.INI()
	if opts.INI != nil {
		if ini, err = opts.INI(spec); err != nil {
			return err
		}
	}
	return os.WriteFile(filepath.Join(c.dir, configFile), []byte(ini), 0o600)
}

// boot starts a new cluster. One SQL node goes ahead, to create NDB's own tables alone.
func (c *Cluster) boot(ctx context.Context) error {
	servers := c.withRole(ndbconfig.SQL)
	core := c.withRole(ndbconfig.Management, ndbconfig.Data)
	for _, n := range core {
		if err := c.start(n); err != nil {
			return err
		}
	}
	if err := c.initialize(ctx, servers); err != nil {
		return err
	}
	if err := c.bringUp(ctx, append(core, servers[0])); err != nil {
		return err
	}
	if err := c.bringUp(ctx, servers); err != nil {
		return err
	}
	return createTablespace(ctx, c.dbs[servers[0].Zone])
}

// bringUp starts those of the nodes that are not running, and waits for them all.
func (c *Cluster) bringUp(ctx context.Context, nodes []*node) error {
	for _, n := range nodes {
		if err := c.start(n); err != nil {
			return err
		}
	}
	return c.await(ctx, nodes, c.withRole(ndbconfig.SQL))
}

// withRole returns the nodes that have one of the roles, or all if none is given.
func (c *Cluster) withRole(roles ...ndbconfig.Role) []*node {
	return slices.DeleteFunc(slices.Clone(c.nodes), func(n *node) bool { return len(roles) > 0 && !slices.Contains(roles, n.Role) })
}

// inZone is [Cluster.withRole] for one zone. It panics if there is no such node, since
// a test that killed nothing would pass.
func (c *Cluster) inZone(zone string, roles ...ndbconfig.Role) []*node {
	nodes := slices.DeleteFunc(c.withRole(roles...), func(n *node) bool { return n.Zone != zone })
	if len(nodes) == 0 {
		panic(fmt.Sprintf("ndbtest: the zone %q has no node with the roles %v", zone, roles))
	}
	return nodes
}

// StoreURL returns the URL of a database, with every SQL node and its zone.
func (c *Cluster) StoreURL(database string) string { return c.layout.StoreURL(user, database) }

// Nodes returns the nodes that have a role, each with its port.
func (c *Cluster) Nodes(role ndbconfig.Role) []ndbconfig.Node { return c.layout.Nodes(role) }

// DB returns connections to a zone's SQL node, for a test's own SQL. They are made
// within the zone, and have no default database.
func (c *Cluster) DB(zone string) *sql.DB { return c.dbs[zone] }

// PIDs returns the processes of a zone's nodes that are running: those with one of the
// roles, or all if none is given.
func (c *Cluster) PIDs(zone string, roles ...ndbconfig.Role) (pids []int) {
	for _, n := range c.inZone(zone, roles...) {
		if n.running() {
			pids = append(pids, n.process.PID())
		}
	}
	return pids
}

// Kill ends a zone's nodes as kill -9 does: those with one of the roles, or all if none
// is given.
func (c *Cluster) Kill(zone string, roles ...ndbconfig.Role) { kill(c.inZone(zone, roles...)) }

func kill(nodes []*node) {
	var processes []*child.Process
	for _, n := range nodes {
		if n.process != nil {
			processes, n.process = append(processes, n.process), nil
		}
	}
	child.Kill(processes...)
}

// Restart starts those of a zone's nodes that are not running, whether they were killed
// or shut down on losing a partition. It returns once every running SQL node sees them
// in the cluster, so no zone may be cut off.
func (c *Cluster) Restart(ctx context.Context, zone string) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	if err := c.bringUp(ctx, c.inZone(zone)); err != nil {
		return fmt.Errorf("restart NDB's zone %s: %w", zone, err)
	}
	return nil
}

// Close kills the nodes and removes their files.
func (c *Cluster) Close() error {
	kill(c.nodes)
	var errs []error
	for _, db := range c.dbs {
		errs = append(errs, db.Close())
	}
	return errors.Join(append(errs, os.RemoveAll(c.dir))...)
}
