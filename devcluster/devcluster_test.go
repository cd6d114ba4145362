package devcluster_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/colinmarc/hdfs/v2"

	"herdfs/devcluster"
	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/storetest"
)

func TestMain(m *testing.M) { storetest.Main(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func start(t *testing.T, opts devcluster.Options) *devcluster.Cluster {
	t.Helper()
	c, err := devcluster.Start(t.Context(), opts)
	must(t, err)
	t.Cleanup(func() { must(t, c.Close()) })
	return c
}

func wantRefusal(t *testing.T, opts devcluster.Options, want string) {
	t.Helper()
	c, err := devcluster.Start(t.Context(), opts)
	if err == nil {
		must(t, c.Close())
	}
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got error %v, want one with %q", err, want)
	}
}

var content = bytes.Repeat([]byte("0123456789"), 250_000)

func connect(t *testing.T, addr string) *hdfs.Client {
	t.Helper()
	client, err := hdfs.NewClient(hdfs.ClientOptions{Addresses: []string{addr}, User: config.UserName()})
	must(t, err)
	t.Cleanup(func() { _ = client.Close() }) // The cluster may be gone.
	return client
}

// write makes its first attempt at once: that is what Start promises.
func write(t *testing.T, addr, path string) {
	t.Helper()
	w, err := connect(t, addr).Create(path)
	must(t, err)
	_, err = w.Write(content)
	must(t, err)
	clitest.Eventually(t, func() error {
		if err = w.Close(); errors.Is(err, hdfs.ErrReplicating) {
			return err
		}
		return nil
	})
	must(t, err)
}

func wantContent(t *testing.T, addr, path string) {
	t.Helper()
	got, err := connect(t, addr).ReadFile(path)
	if err != nil || !bytes.Equal(got, content) {
		t.Errorf("%s: read %d bytes, %v; want the %d written", path, len(got), err, len(content))
	}
}

func clientSetting(t *testing.T, c *devcluster.Cluster, key string) string {
	t.Helper()
	conf, err := config.Load(c.ConfDir(), nil)
	must(t, err)
	return conf.Reader().String(key, "")
}

func newDatabase(t *testing.T) string {
	url, drop, err := storetest.Server(t).NewDatabase()
	must(t, err)
	t.Cleanup(func() { must(t, drop()) })
	return url
}

func eachStore(t *testing.T, test func(t *testing.T, store string)) {
	t.Run("embedded", func(t *testing.T) { test(t, "") })
	t.Run("mysql", func(t *testing.T) { test(t, newDatabase(t)) })
}

func TestRestartKeepsFiles(t *testing.T) {
	eachStore(t, func(t *testing.T, store string) {
		dir := filepath.Join(t.TempDir(), "a b%20é")
		c := start(t, devcluster.Options{Dir: dir, Store: store, Datanodes: 2, Volumes: 2, Settings: map[string]string{"dfs.block.size": "1m"}})
		write(t, c.Addr(), "/f")
		for key, want := range map[string]string{"fs.defaultFS": "hdfs://" + c.Addr(), "dfs.replication": "2", "dfs.blocksize": "1048576"} {
			if got := clientSetting(t, c, key); got != want {
				t.Errorf("the clients' %s is %q, want %q", key, got, want)
			}
		}
		must(t, c.Close())
		if <-c.Done(); c.Err() != nil {
			t.Errorf("after Close, Err is %v", c.Err())
		}
		replicas, err := filepath.Glob(filepath.Join(dir, "datanode[12]/volume[12]/current/BP-*/current/finalized/subdir*/subdir*/blk_*.meta"))
		if err != nil || len(replicas) != 3*2 {
			t.Errorf("found %d replicas, %v; want two of each of three blocks", len(replicas), err)
		}

		wantRefusal(t, devcluster.Options{Dir: dir, Store: store, Datanodes: 1}, "holds 2 datanodes; running 1 would hide")
		wantRefusal(t, devcluster.Options{Dir: dir, Store: store, Volumes: 1}, "holds 2 volumes")
		wantRefusal(t, devcluster.Options{Dir: dir, Store: t.TempDir()}, "holds the datanodes of another store")

		c = start(t, devcluster.Options{Dir: dir, Store: store})
		wantContent(t, c.Addr(), "/f")
		must(t, c.Close())

		c = start(t, devcluster.Options{Dir: dir, Store: store, Datanodes: 3})
		write(t, c.Addr(), "/g")
		wantContent(t, c.Addr(), "/f")
		wantContent(t, c.Addr(), "/g")
	})
}

func TestSeveralNamenodes(t *testing.T) {
	eachStore(t, func(t *testing.T, store string) {
		opts := devcluster.Options{Dir: t.TempDir(), Store: store, Namenodes: 3, Datanodes: 2}
		c := start(t, opts)
		addrs := c.Addrs()
		conf, err := config.Load(c.ConfDir(), nil)
		must(t, err)
		if listed, err := conf.Reader().ClientNamenodes(""); err != nil || len(listed) != 3 || !slices.Equal(listed, addrs) {
			t.Fatalf("clients are given %v, %v; want the three of %v", listed, err, addrs)
		}
		for i, addr := range addrs {
			write(t, addr, fmt.Sprint("/f", i))
			wantContent(t, addrs[(i+1)%len(addrs)], fmt.Sprint("/f", i))
		}
		replicas, err := filepath.Glob(filepath.Join(opts.Dir, "datanode*/volume1/current/BP-*/current/finalized/subdir*/subdir*/blk_*.meta"))
		if err != nil || len(replicas) != 3*2 {
			t.Errorf("found %d replicas, %v; want two from each namenode", len(replicas), err)
		}
		must(t, c.Close())

		opts.Namenodes = 1
		c = start(t, opts)
		wantContent(t, c.Addr(), "/f2")
		if got := clientSetting(t, c, "dfs.nameservices"); got != "" {
			t.Errorf("the clients of one namenode are given the nameservice %q", got)
		}
	})
}

func TestDirectoryInUse(t *testing.T) {
	eachStore(t, func(t *testing.T, store string) {
		opts := devcluster.Options{Dir: t.TempDir(), Store: store, Datanodes: 1}
		c := start(t, opts)
		write(t, c.Addr(), "/f")
		for range 2 { // The first refusal must not release the lock.
			wantRefusal(t, opts, "is in use by another cluster")
		}
		if got := clientSetting(t, c, "fs.defaultFS"); got != "hdfs://"+c.Addr() {
			t.Errorf("the clients' fs.defaultFS became %s", got)
		}
		wantContent(t, c.Addr(), "/f")
	})
}

func TestAnotherClustersStoreIsRefused(t *testing.T) {
	one, other := t.TempDir(), t.TempDir()
	c := start(t, devcluster.Options{Dir: one, Datanodes: 1})
	write(t, c.Addr(), "/f")
	must(t, c.Close())
	must(t, start(t, devcluster.Options{Dir: other, Datanodes: 1}).Close())

	wantRefusal(t, devcluster.Options{Dir: one, Store: filepath.Join(other, "store")}, "cluster")
	wantContent(t, start(t, devcluster.Options{Dir: one}).Addr(), "/f")
}

// A developer's HADOOP_CONF_DIR may well describe a real cluster.
func TestFilesCannotPlaceTheCluster(t *testing.T) {
	realCluster := start(t, devcluster.Options{Dir: t.TempDir(), Datanodes: 1})
	confDir, realDisk := t.TempDir(), t.TempDir()
	must(t, config.WriteFile(filepath.Join(confDir, config.HDFSSite), map[string]string{
		"fs.defaultFS":                               "hdfs://real",
		"dfs.nameservices":                           "real",
		"dfs.ha.namenodes.real":                      "nn",
		"dfs.namenode.rpc-address.real.nn":           realCluster.Addr(),
		"dfs.namenode.servicerpc-address":            realCluster.Addr(),
		"dfs.namenode.servicerpc-address.herdfs":     realCluster.Addr(),
		"dfs.namenode.servicerpc-address.herdfs.nn1": realCluster.Addr(),
		"dfs.data.dir":                               realDisk,
		"herdfs.store":                               realDisk,
		"dfs.replication":                            "1",
		"dfs.permissions.superusergroup":             "wheel",
	}))
	c := start(t, devcluster.Options{Dir: t.TempDir(), Datanodes: 2, ConfDir: confDir})
	write(t, c.Addr(), "/f")

	info, err := connect(t, c.Addr()).Stat("/f")
	must(t, err)
	if status := info.Sys().(*hdfs.FileStatus); status.GetBlockReplication() != 1 || status.GetGroup() != "wheel" {
		t.Errorf("the files' other settings were not applied: %v", status)
	}
	if entries, err := os.ReadDir(realDisk); err != nil || len(entries) > 0 {
		t.Errorf("the real cluster's disk has %v, %v", entries, err)
	}
}

func TestOwnConfDirIsNotInput(t *testing.T) {
	dir := t.TempDir()
	opts := devcluster.Options{Dir: dir, Datanodes: 1, ConfDir: filepath.Join(dir, "conf")}
	must(t, start(t, opts).Close())
	opts.Datanodes = 2
	if got := clientSetting(t, start(t, opts), "dfs.replication"); got != "2" {
		t.Errorf("replication is %s, want 2", got)
	}
}

func TestBadOptions(t *testing.T) {
	hadoopHome := t.TempDir()
	must(t, os.Mkdir(filepath.Join(hadoopHome, "conf"), 0o755))
	must(t, config.WriteFile(filepath.Join(hadoopHome, "conf", config.CoreSite), nil))
	for want, opts := range map[string]devcluster.Options{
		"no directory":         {},
		"with a comma":         {Dir: filepath.Join(t.TempDir(), "a,b")},
		"would be overwritten": {Dir: hadoopHome},
		"want 1 to":            {Dir: t.TempDir(), Datanodes: -1},
		"want host:port":       {Dir: t.TempDir(), RPCAddr: "8020"},
		"-1 namenodes":         {Dir: t.TempDir(), Namenodes: -1},
		"-1 zones":             {Dir: t.TempDir(), Zones: -1},
		"need a datanode each": {Dir: t.TempDir(), Zones: 3, Datanodes: 2},
		"names them itself":    {Dir: t.TempDir(), Zones: 2, Settings: map[string]string{config.KeyZone: "a"}},
		"want a port":          {Dir: t.TempDir(), RPCAddr: "127.0.0.1:http"},
		"too few ports":        {Dir: t.TempDir(), RPCAddr: "127.0.0.1:65535", Namenodes: 2},
		"chooses its own":      {Dir: t.TempDir(), Settings: map[string]string{"dfs.data.dir": t.TempDir()}},
		"dfs.replication":      {Dir: t.TempDir(), Settings: map[string]string{"dfs.replication": "three"}},
		"kerberos.principal":   {Dir: t.TempDir(), Settings: map[string]string{"hadoop.security.authentication": "kerberos"}},
	} {
		wantRefusal(t, opts, want)
	}
}

func TestAnotherAddressOfTheMachine(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has a second loopback address to begin with")
	}
	c := start(t, devcluster.Options{Dir: t.TempDir(), RPCAddr: "127.0.0.2:0"})
	write(t, c.Addr(), "/f")
	wantContent(t, c.Addr(), "/f")
}

func TestTheGoLibraryIsGivenNoRottenBytes(t *testing.T) {
	dir := t.TempDir()
	c := start(t, devcluster.Options{Dir: dir, Datanodes: 1, Settings: map[string]string{"dfs.datanode.scan.period.hours": "-1"}})
	write(t, c.Addr(), "/f")
	must(t, filepath.WalkDir(dir, func(path string, entry os.DirEntry, err error) error {
		if err == nil && strings.HasPrefix(entry.Name(), "blk_") && filepath.Ext(path) == "" {
			err = os.WriteFile(path, slices.Concat(content[:200_000], []byte("x"), content[200_001:]), 0o644)
		}
		return err
	}))
	file, err := connect(t, c.Addr()).Open("/f")
	must(t, err)
	if got, err := io.ReadAll(file); err == nil || !bytes.HasPrefix(content, got) {
		t.Errorf("read %d bytes, right: %t, and %v", len(got), bytes.HasPrefix(content, got), err)
	}
}

func TestATestsClusterEndsWithIt(t *testing.T) {
	var c *devcluster.Cluster
	t.Run("user", func(t *testing.T) {
		c = devcluster.ForTest(t, devcluster.Options{Datanodes: 1})
		must(t, connect(t, c.Addr()).Mkdir("/dir", 0o755))
	})
	select {
	case <-c.Done():
	default:
		t.Error("the cluster still runs")
	}
	if _, err := os.Stat(c.ConfDir()); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("its directory is still there: %v", err)
	}
}
