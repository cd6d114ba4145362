//go:build compat

package compat_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/dal"
	"herdfs/hadooprpc"
	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/hadooptest"
	"herdfs/internal/hdfspb"
	"herdfs/internal/mysqltest"
	"herdfs/internal/stores"
	"herdfs/internal/tablecheck"
	"herdfs/ndbschema"
)

// An haCluster is three namenode processes on one database. Their settings are
// the defaults, unless a test gives others. Anyone may write to the root.
type haCluster struct {
	cluster   // with the address of the first namenode
	t         *testing.T
	namenodes []*namenodeProcess
	tables    *dal.Runner // only for looking
}

// A namenodeProcess keeps its address across restarts.
type namenodeProcess struct {
	*clitest.Server
	addr string
	args []string
}

func startHACluster(t *testing.T, database *mysqltest.Server, defines ...string) *haCluster {
	t.Helper()
	store := newDatabase(t, database)
	succeed(t, herdfs(t, "format", "--store", store))
	c := &haCluster{t: t, cluster: cluster{dataDir: t.TempDir()}}
	for range 3 {
		addr, err := hadooptest.FreeAddr(t.Context())
		must(t, err)
		c.namenodes = append(c.namenodes, &namenodeProcess{addr: addr})
	}
	c.addr, c.confDir = c.namenodes[0].addr, c.clientConf(config.ConfiguredFailover, c.namenodes)
	c.tables = openTables(t, store, stores.Options{})

	for i, nn := range c.namenodes {
		nn.args = []string{"namenode", "--store", store, "--conf", c.confDir, "-D", fmt.Sprint("dfs.ha.namenode.id=nn", i+1)}
		for _, define := range defines {
			nn.args = append(nn.args, "-D", define)
		}
		c.start(nn)
	}
	must(t, connect(t, c.addr).Chmod("/", 0o777))
	return c
}

func openTables(t *testing.T, store string, opts stores.Options) *dal.Runner {
	t.Helper()
	opened, err := stores.Open(t.Context(), store, ndbschema.Layouts(), opts)
	must(t, err)
	tables := dal.NewRunner(opened, dal.Options{})
	t.Cleanup(func() {
		tables.Close()
		must(t, opened.Close())
	})
	return tables
}

// clientConf returns a directory that holds only what `herdfs config client` prints.
func (c *haCluster) clientConf(provider config.ProxyProvider, namenodes []*namenodeProcess) string {
	c.t.Helper()
	var addrs []string
	for _, nn := range namenodes {
		addrs = append(addrs, nn.addr)
	}
	return printClientConf(c.t, addrs, "--provider", string(provider))
}

func printClientConf(t *testing.T, namenodes []string, flags ...string) (dir string) {
	t.Helper()
	printed := succeed(t, herdfs(t, append([]string{"config", "client", "--namenodes", strings.Join(namenodes, ",")}, flags...)...))
	dir = t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, config.CoreSite), []byte(printed), 0o644))
	return dir
}

func (c *haCluster) start(nn *namenodeProcess) {
	c.t.Helper()
	nn.Server = clitest.Start(c.t, herdfs(c.t, nn.args...))
	nn.Ready()
}

// startDatanodes starts three of HerdFS's own.
func (c *haCluster) startDatanodes() {
	c.t.Helper()
	c.replicas = 3
	for i := range c.replicas {
		clitest.Start(c.t, herdfs(c.t, "datanode", "--conf", c.confDir,
			"-D", "dfs.datanode.data.dir="+filepath.Join(c.dataDir, fmt.Sprint(i)),
			"-D", "dfs.datanode.address=127.0.0.1:0", "-D", "dfs.datanode.ipc.address=127.0.0.1:0")).Ready()
	}
}

func (c *haCluster) others(nn *namenodeProcess) []*namenodeProcess {
	return slices.DeleteFunc(slices.Clone(c.namenodes), func(other *namenodeProcess) bool { return other == nn })
}

// awaitRows returns a table's rows once they are as wanted. It bears with a
// database that is failing over.
func awaitRows[K, R any](c *haCluster, table *dal.Table[K, R], want string, met func([]R) bool) (rows []R) {
	c.t.Helper()
	clitest.Eventually(c.t, func() error {
		rows = nil
		for row, err := range table.All(c.t.Context(), c.tables) {
			if err != nil {
				return err
			}
			rows = append(rows, *row)
		}
		if !met(rows) {
			return fmt.Errorf("%s has %+v, want %s", table.Layout().Name, rows[:min(len(rows), 10)], want)
		}
		return nil
	})
	return rows
}

func rowsOf[K, R any](c *haCluster, table *dal.Table[K, R]) []R {
	c.t.Helper()
	return awaitRows(c, table, "any rows", func([]R) bool { return true })
}

// A member is a namenode's process, and its id in the cluster.
type member struct {
	*namenodeProcess
	id int64
}

// awaitMembers waits until just these namenodes are members, once each, and
// returns them with the leader first.
func (c *haCluster) awaitMembers(namenodes []*namenodeProcess) (members []member) {
	c.t.Helper()
	awaitRows(c, ndbschema.Namenodes, fmt.Sprint("a row for each of ", len(namenodes)), func(rows []ndbschema.Namenode) bool {
		members = nil
		missing := slices.Clone(namenodes)
		for _, row := range rows {
			i := slices.IndexFunc(missing, func(nn *namenodeProcess) bool { return nn.addr == row.Address })
			if i < 0 {
				return false
			}
			members, missing = append(members, member{missing[i], row.ID}), slices.Delete(missing, i, i+1)
		}
		return len(missing) == 0
	})
	return members
}

func (c *haCluster) leader() member {
	c.t.Helper()
	return c.awaitMembers(c.namenodes)[0]
}

// owners waits until each datanode is owned by a member, and returns the owner
// of each.
func (c *haCluster) owners() (owners []member) {
	c.t.Helper()
	awaitRows(c, ndbschema.Ownerships, "a live owner for each datanode", func(rows []ndbschema.Ownership) bool {
		members := c.awaitMembers(c.namenodes)
		owners = nil
		for _, row := range rows {
			if i := slices.IndexFunc(members, func(m member) bool { return m.id == row.Namenode }); i >= 0 {
				owners = append(owners, members[i])
			}
		}
		return len(owners) == c.replicas
	})
	return owners
}

func (c *haCluster) checkTables() {
	c.t.Helper()
	checkTables(c.t, c.tables)
}

// checkTables waits for background work to end, and then for no fault in the tables.
func checkTables(t *testing.T, tables *dal.Runner) {
	t.Helper()
	clitest.Eventually(t, func() error {
		if done, err := tablecheck.Reclaimed(t.Context(), tables); !done {
			return errors.Join(errors.New("deleted inodes are not reclaimed"), err)
		}
		return nil
	})
	faults, err := tablecheck.Check(t.Context(), tables)
	must(t, err)
	if len(faults) > 0 {
		t.Errorf("the tables have %d faults:\n%s", len(faults), strings.Join(faults[:min(len(faults), 20)], "\n"))
	}
}

// A pinnedClient calls one namenode as javaUser, and never resends a call.
type pinnedClient struct {
	t   *testing.T
	rpc *hadooprpc.Client
}

func (c *haCluster) pin(nn *namenodeProcess) pinnedClient {
	c.t.Helper()
	rpc, err := hadooprpc.Dial(c.t.Context(), nn.addr, hadooprpc.ClientOptions{User: javaUser, Protocol: hdfspb.ClientProtocol})
	must(c.t, err)
	c.t.Cleanup(func() { rpc.Close() })
	return pinnedClient{c.t, rpc}
}

func (p pinnedClient) call(method string, req, resp proto.Message) error {
	ctx, cancel := context.WithTimeout(p.t.Context(), clitest.Patience)
	defer cancel()
	return p.rpc.Call(ctx, method, req, resp)
}

func (p pinnedClient) mkdirs(path string) error {
	req := &hdfspb.MkdirsRequest{Src: &path, Masked: &hdfspb.FsPermission{Perm: new(uint32(0o755))}, CreateParent: new(true)}
	return p.call("mkdirs", req, new(hdfspb.MkdirsResponse))
}

func (p pinnedClient) removeAll(path string) error {
	var resp hdfspb.DeleteResponse
	err := p.call("delete", &hdfspb.DeleteRequest{Src: &path, Recursive: new(true)}, &resp)
	if err == nil && !resp.GetResult() {
		err = fmt.Errorf("delete %s gave false", path)
	}
	return err
}

// inBackground starts f, and returns a channel for its result.
func inBackground(f func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- f() }()
	return result
}

// since is the time that has passed, fit for printing.
func since(start time.Time) time.Duration { return time.Since(start).Round(time.Millisecond) }
