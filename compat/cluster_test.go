//go:build compat

package compat_test

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/colinmarc/hdfs/v2"

	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/hadooptest"
	"herdfs/internal/mysqltest"
)

var onApache = flag.Bool("apache", false, "run the shell and Spark suites on Apache HDFS, to check the suites themselves")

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
	addr     string
	confDir  string // for clients
	dataDir  string // has every datanode's volumes below it
	replicas int
}

// eachCluster runs test on `herdfs dev` with each store.
func eachCluster(t *testing.T, test func(*testing.T, cluster)) {
	if *onApache {
		test(t, startApache(t))
		return
	}
	eachStore(t, func(t *testing.T, store string) {
		dir := t.TempDir()
		dev := clitest.Start(t, herdfs(t, "dev", "--dir", dir, "--store", store, "--rpc-addr", "127.0.0.1:0",
			"-D", fmt.Sprint("dfs.blocksize=", blockSize), "-D", "dfs.heartbeat.interval=1"))
		test(t, cluster{addr: dev.Ready(), confDir: filepath.Join(dir, "conf"), dataDir: dir, replicas: 3})
		if code := dev.Stop(os.Interrupt); code != 0 {
			t.Errorf("herdfs dev ended with %d", code)
		}
	})
}

func startApache(t *testing.T) cluster {
	settings := map[string]string{"dfs.replication": "1", "dfs.blocksize": fmt.Sprint(blockSize), "dfs.heartbeat.interval": "1"}
	c := cluster{confDir: t.TempDir(), dataDir: t.TempDir(), replicas: 1}
	namenode, err := hadooptest.StartNamenode(t.Context(), hadooptest.Options{Dir: t.TempDir(), Settings: settings})
	must(t, err)
	t.Cleanup(namenode.Stop)
	datanode, err := hadooptest.StartDatanode(t.Context(), namenode.Addr, hadooptest.Options{Dir: c.dataDir, Settings: settings})
	must(t, err)
	t.Cleanup(datanode.Stop)

	c.addr = namenode.Addr
	must(t, config.WriteFile(filepath.Join(c.confDir, config.CoreSite), map[string]string{"fs.defaultFS": "hdfs://" + c.addr}))
	must(t, config.WriteFile(filepath.Join(c.confDir, config.HDFSSite), settings))
	client := connect(t, c.addr)
	clitest.Eventually(t, func() error {
		if stats, err := client.StatFs(); err != nil || stats.Capacity == 0 {
			return errors.Join(errors.New("the datanode has not registered"), err)
		}
		return nil
	})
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

// blockFiles counts the replicas and checksum files on the datanodes' disks.
func (c cluster) blockFiles(t *testing.T) (count int) {
	t.Helper()
	must(t, filepath.WalkDir(c.dataDir, func(_ string, d fs.DirEntry, err error) error {
		if errors.Is(err, fs.ErrNotExist) {
			return nil // A datanode deleted it during the walk.
		}
		if err == nil && strings.HasPrefix(d.Name(), "blk_") {
			count++
		}
		return err
	}))
	return count
}
