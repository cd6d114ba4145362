//go:build compat

package compat_test

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"log"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/colinmarc/hdfs/v2"

	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/hadooptest"
	"herdfs/internal/mysqltest"
)

var onApache = flag.Bool("apache", false, "run the suites that use eachCluster on Apache HDFS, to check the suites themselves")

// blockSize is the least that HDFS allows, so that small files have several blocks.
const blockSize = 1 << 20

var buildHerdFS = sync.OnceValues(func() (string, error) {
	bin := filepath.Join(hadooptest.Root(), ".cache", "compat", "herdfs")
	build := exec.Command("go", "build", "-o", bin, "herdfs/cmd/herdfs")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	log.Print("building herdfs, which takes minutes if nothing is cached")
	if out, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build herdfs: %w\n%s", err, out)
	}
	return bin, nil
})

// herdfs returns a command that runs the real binary.
func herdfs(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	bin, err := buildHerdFS()
	must(t, err)
	return isolated(exec.Command(bin, args...))
}

// isolated keeps the Hadoop settings of whoever runs the tests away from cmd.
func isolated(cmd *exec.Cmd) *exec.Cmd {
	for _, v := range os.Environ() {
		if !strings.HasPrefix(v, "HADOOP_") && !strings.HasPrefix(v, "SPARK_") {
			cmd.Env = append(cmd.Env, v)
		}
	}
	// Java takes the encoding of file names from the locale.
	cmd.Env = append(cmd.Env, "LC_ALL=C.UTF-8")
	return cmd
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// succeed runs cmd, which must end with 0, and returns its output.
func succeed(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	r := clitest.Run(t, cmd)
	if r.Code != 0 {
		t.Fatalf("%v: exit code %d\n%s", cmd.Args[1:], r.Code, r.Stderr)
	}
	return r.Stdout
}

// eachStore runs test on a new embedded store and on a new MySQL database.
func eachStore(t *testing.T, test func(t *testing.T, store string)) {
	t.Run("embedded", func(t *testing.T) { test(t, t.TempDir()) })
	t.Run("mysql", func(t *testing.T) { test(t, newDatabase(t, startDatabase(t))) })
}

func startDatabase(t *testing.T) *mysqltest.Server {
	t.Helper()
	server, err := mysqltest.Start()
	if errors.Is(err, mysqltest.ErrNoServer) && os.Getenv("CI") != "true" {
		t.Skip(err)
	}
	must(t, err)
	t.Cleanup(func() { must(t, server.Close()) })
	t.Log("engine:", server.Engine())
	return server
}

func newDatabase(t *testing.T, server *mysqltest.Server) (url string) {
	t.Helper()
	url, drop, err := server.NewDatabase()
	must(t, err)
	t.Cleanup(func() { must(t, drop()) })
	return url
}

// A cluster is a running HDFS.
type cluster struct {
	addr          string   // for clients; with several namenodes, a dealer's
	namenodeAddrs []string // the namenodes' own, for datanodes that a test starts
	confDir       string   // for clients
	dataDir       string   // has every datanode's volumes below it
	replicas      int
}

// nameservice is how datanodes know the cluster.
func (c cluster) nameservice() config.Nameservice {
	return config.Nameservice{ID: config.DefaultNameservice, Addrs: c.namenodeAddrs}
}

// A clusterSpec is what a suite asks of a cluster.
type clusterSpec struct {
	// settings go to the servers and the clients alike.
	settings map[string]string
	// datanodes is 3 by default, or 1 for Apache's, which take a JVM each.
	datanodes int
	// bare leaves the datanodes to the suite. Each namenode is then a process.
	bare bool
}

// allSettings returns the spec's settings, over those that every suite has.
func (s clusterSpec) allSettings() map[string]string {
	all := map[string]string{
		"dfs.blocksize":          fmt.Sprint(blockSize),
		"dfs.heartbeat.interval": "1",
		"dfs.replication":        fmt.Sprint(min(s.datanodes, 3)),
	}
	maps.Copy(all, s.settings)
	return all
}

// newCluster returns what is known of a cluster before it starts.
func (s clusterSpec) newCluster(t *testing.T) cluster {
	t.Helper()
	replicas, err := strconv.Atoi(s.allSettings()["dfs.replication"])
	must(t, err)
	c := cluster{confDir: t.TempDir(), dataDir: t.TempDir(), replicas: replicas}
	must(t, config.WriteFile(filepath.Join(c.confDir, config.HDFSSite), s.allSettings()))
	return c
}

// configureClients writes core-site.xml, given how clients find the namenodes.
// It repeats the spec's settings, as some programs never read hdfs-site.xml.
func (s clusterSpec) configureClients(t *testing.T, c cluster, core map[string]string) {
	t.Helper()
	maps.Copy(core, s.settings)
	must(t, config.WriteFile(filepath.Join(c.confDir, config.CoreSite), core))
}

// eachCluster runs test on each of the clusters of the zero [clusterSpec].
func eachCluster(t *testing.T, test func(*testing.T, cluster)) {
	clusterSpec{}.each(t, test)
}

// each runs test on `herdfs dev` with the embedded store, and then with two
// namenodes on MySQL, which get each client's calls in turn.
func (s clusterSpec) each(t *testing.T, test func(*testing.T, cluster)) {
	if *onApache {
		test(t, s.startApache(t))
		return
	}
	t.Run("embedded", func(t *testing.T) { test(t, s.startHerdFS(t, t.TempDir(), 1)) })
	t.Run("mysql", func(t *testing.T) { test(t, s.startHerdFS(t, newDatabase(t, startDatabase(t)), 2)) })
}

func (s clusterSpec) startHerdFS(t *testing.T, store string, namenodes int) cluster {
	t.Helper()
	s.datanodes = cmp.Or(s.datanodes, 3)
	c := s.newCluster(t)
	if s.bare {
		c.startNamenodes(t, store, namenodes)
	} else {
		c.startDev(t, store, namenodes, s.datanodes)
	}
	if namenodes == 1 {
		c.addr = c.namenodeAddrs[0]
		s.configureClients(t, c, map[string]string{"fs.defaultFS": "hdfs://" + c.addr})
		return c
	}
	dealer, service := newDealer(t, c.namenodeAddrs), config.Nameservice{ID: config.DefaultNameservice}
	for range namenodes {
		service.Addrs = append(service.Addrs, dealer.listen(t))
	}
	c.addr = service.Addrs[0]
	s.configureClients(t, c, service.ClientSettings(config.ConfiguredFailover))
	return c
}

func (c *cluster) startDev(t *testing.T, store string, namenodes, datanodes int) {
	t.Helper()
	dev := clitest.Start(t, herdfs(t, "dev", "--dir", c.dataDir, "--store", store, "--conf", c.confDir, "--rpc-addr", "127.0.0.1:0",
		"--namenodes", fmt.Sprint(namenodes), "--datanodes", fmt.Sprint(datanodes)))
	dev.Ready()
	t.Cleanup(func() {
		if code := dev.Stop(os.Interrupt); code != 0 {
			t.Errorf("herdfs dev ended with %d", code)
		}
	})
	written, err := config.Load(filepath.Join(c.dataDir, "conf"), nil)
	must(t, err)
	service, err := written.Reader().ClientNameservice(config.DefaultNameservice)
	must(t, err)
	c.namenodeAddrs = service.Addrs
}

func (c *cluster) startNamenodes(t *testing.T, store string, namenodes int) {
	t.Helper()
	succeed(t, herdfs(t, "format", "--store", store))
	for range namenodes {
		namenode := clitest.Start(t, herdfs(t, "namenode", "--store", store, "--conf", c.confDir, "-D", "dfs.namenode.rpc-address=127.0.0.1:0"))
		c.namenodeAddrs = append(c.namenodeAddrs, namenode.Ready())
	}
}

func (s clusterSpec) startApache(t *testing.T) cluster {
	t.Helper()
	s.datanodes = cmp.Or(s.datanodes, 1)
	c := s.newCluster(t)
	namenode, err := hadooptest.StartNamenode(t.Context(), hadooptest.Options{Dir: t.TempDir(), Settings: s.allSettings(), Symlinks: true})
	must(t, err)
	t.Cleanup(namenode.Stop)
	c.addr, c.namenodeAddrs = namenode.Addr, []string{namenode.Addr}
	s.configureClients(t, c, map[string]string{"fs.defaultFS": "hdfs://" + c.addr})
	if s.bare {
		return c
	}
	client, capacity := connect(t, c.addr), uint64(0)
	for i := range s.datanodes {
		dir := filepath.Join(c.dataDir, fmt.Sprint(i))
		datanode, err := hadooptest.StartDatanode(t.Context(), c.addr, hadooptest.Options{Dir: dir, Settings: s.allSettings()})
		must(t, err)
		t.Cleanup(datanode.Stop)
		clitest.Eventually(t, func() error {
			stats, err := client.StatFs()
			if err != nil || stats.Capacity == capacity {
				return errors.Join(errors.New("the datanode has not registered"), err)
			}
			capacity = stats.Capacity
			return nil
		})
	}
	return c
}

// connect returns a client that acts as the superuser until the test ends.
func connect(t *testing.T, addr string) *hdfs.Client {
	t.Helper()
	client, err := hdfs.NewClient(hdfs.ClientOptions{Addresses: []string{addr}, User: config.UserName()})
	must(t, err)
	t.Cleanup(func() { _ = client.Close() }) // The server may be gone.
	return client
}

// blockFiles returns the replicas and checksum files on the datanodes' disks.
func (c cluster) blockFiles(t *testing.T) (paths []string) {
	t.Helper()
	must(t, filepath.WalkDir(c.dataDir, func(path string, d fs.DirEntry, err error) error {
		if errors.Is(err, fs.ErrNotExist) {
			return nil // A datanode deleted it during the walk.
		}
		if err == nil && strings.HasPrefix(d.Name(), "blk_") {
			paths = append(paths, path)
		}
		return err
	}))
	return paths
}
