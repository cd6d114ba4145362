package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"herdfs/internal/clitest"
	"herdfs/internal/config"
)

// With envRunMain set the test binary is herdfs, and so is built with the race
// detector whenever the tests are.
const envRunMain = "HERDFS_TEST_RUN_MAIN"

func TestMain(m *testing.M) {
	if os.Getenv(envRunMain) != "" {
		main()
	}
	m.Run()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func herdfs(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	self, err := os.Executable()
	must(t, err)
	cmd := exec.Command(self, args...)
	cmd.Dir = t.TempDir()
	cmd.Env = append(os.Environ(), envRunMain+"=1", envConfDir+"=", "HADOOP_USER_NAME=", "GORACE=atexit_sleep_ms=0")
	return cmd
}

func succeeds(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	r := clitest.Run(t, cmd)
	if r.Code != 0 {
		t.Fatalf("%v: exit code %d\n%s", cmd.Args[1:], r.Code, r.Stderr)
	}
	return r.Stdout
}

// fails checks for exit code 1 and one line of error, and returns the line.
func fails(t *testing.T, cmd *exec.Cmd, want string) string {
	t.Helper()
	r := clitest.Run(t, cmd)
	var lines []string
	for line := range strings.Lines(r.Stderr) {
		if !strings.HasPrefix(line, "time=") {
			lines = append(lines, line)
		}
	}
	if r.Code != 1 || r.Stdout != "" || len(lines) != 1 || !strings.Contains(lines[0], want) {
		t.Errorf("%v: got %+v, want exit code 1 and one line with %q", cmd.Args[1:], r, want)
	}
	return r.Stderr
}

func stopsCleanly(t *testing.T, s *clitest.Server, signal os.Signal) {
	t.Helper()
	if code := s.Stop(signal); code != 0 {
		t.Errorf("exit code %d after %v", code, signal)
	}
}

// onDatanodes is a namenode's flag for tests of replicas, which a small file would not have.
const onDatanodes = "-Dherdfs.smallfiles.enabled=false"

func put(t *testing.T, addr, path, text string) {
	t.Helper()
	cmd := herdfs(t, "fs", "put", "-", "hdfs://"+addr+path)
	cmd.Stdin = strings.NewReader(text)
	succeeds(t, cmd)
}

// hangUpServer returns the address of a server that accepts connections only to
// close them, and a channel that gets a value once it has.
func hangUpServer(t *testing.T) (string, <-chan struct{}) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { must(t, l.Close()) })
	called := make(chan struct{}, 1)
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			_ = conn.Close()
			if len(called) == 0 {
				called <- struct{}{}
			}
		}
	}()
	return l.Addr().String(), called
}

func TestDev(t *testing.T) {
	cmd := herdfs(t, "dev", "--rpc-addr", "127.0.0.1:0", "--http-addr", "127.0.0.1:0", "--cpu-profile", "cpu.out")
	dir := filepath.Join(cmd.Dir, "herdfs-dev")
	dev := clitest.Start(t, cmd)
	put(t, dev.Ready(), "/f", "kept")
	fails(t, herdfs(t, "dev", "--dir", dir, "--rpc-addr", "127.0.0.1:0"), "is in use by another cluster")

	asBob := herdfs(t, "fs", "rm", "/f")
	asBob.Env = append(asBob.Env, envConfDir+"="+dir+"/conf", "HADOOP_USER_NAME=bob")
	fails(t, asBob, "rm: `/f': Permission denied")

	stopsCleanly(t, dev, syscall.SIGTERM)
	if !strings.Contains(dev.Log(), "the console and WebHDFS are served") {
		t.Error("the log does not give the HTTP address")
	}
	if info, err := os.Stat(filepath.Join(cmd.Dir, "cpu.out")); err != nil || info.Size() == 0 {
		t.Errorf("no CPU profile: %v", err)
	}

	fails(t, herdfs(t, "dev", "--dir", dir, "--rpc-addr", "127.0.0.1:0", "--datanodes", "2"), "holds 3 datanodes")
	dev = clitest.Start(t, herdfs(t, "dev", "--dir", dir, "--rpc-addr", "127.0.0.1:0", "--namenodes", "2"))
	dev.Ready()
	if got := succeeds(t, herdfs(t, "fs", "--conf", dir+"/conf", "cat", "hdfs://herdfs/f")); got != "kept" {
		t.Errorf("after a restart the file holds %q", got)
	}
	stopsCleanly(t, dev, os.Interrupt)
}

func datanodeArgs(namenode, dataDir string) []string {
	return []string{
		"datanode", "-D", "fs.defaultFS=hdfs://" + namenode, "-D", "dfs.datanode.data.dir=" + dataDir,
		"-Ddfs.datanode.address=127.0.0.1:0", "-Ddfs.datanode.ipc.address=127.0.0.1:0",
	}
}

func TestSeparateServers(t *testing.T) {
	store, data := t.TempDir(), t.TempDir()
	namenodeArgs := []string{"namenode", "--store", store, "-D", "dfs.namenode.rpc-address=127.0.0.1:0", "-D", "dfs.replication=1", onDatanodes}
	fails(t, herdfs(t, namenodeArgs...), "not formatted")
	succeeds(t, herdfs(t, "format", "--store", store))

	for round := range 2 {
		namenode := clitest.Start(t, herdfs(t, namenodeArgs...))
		addr := namenode.Ready()
		datanode := clitest.Start(t, herdfs(t, datanodeArgs(addr, data)...))
		datanode.Ready()
		put(t, addr, fmt.Sprint("/f", round), "x")
		fails(t, herdfs(t, namenodeArgs...), "in use")
		fails(t, herdfs(t, datanodeArgs(addr, data)...), "in use")
		if got := succeeds(t, herdfs(t, "fs", "cat", "hdfs://"+addr+"/f*")); got != strings.Repeat("x", round+1) {
			t.Errorf("round %d: the files hold %q", round, got)
		}
		stopsCleanly(t, datanode, syscall.SIGTERM)
		stopsCleanly(t, namenode, syscall.SIGTERM)
		fails(t, herdfs(t, "format", "--store", store), "already formatted")
	}
}

func TestDatanodeStopsWhileWaitingForItsNamenode(t *testing.T) {
	addr, called := hangUpServer(t)
	datanode := clitest.Start(t, herdfs(t, datanodeArgs(addr, t.TempDir())...))
	clitest.Eventually(t, func() error {
		if len(called) == 0 {
			return errors.New("the datanode has not called")
		}
		return nil
	})
	stopsCleanly(t, datanode, syscall.SIGTERM)
}

func TestUnreachableDatabase(t *testing.T) {
	addr, _ := hangUpServer(t)
	store := "mysql://herd:s3cret@" + addr + "/fs"
	for _, args := range [][]string{
		{"format"}, {"namenode", "-D", "dfs.namenode.rpc-address=127.0.0.1:0"}, {"dev", "--rpc-addr", "127.0.0.1:0"},
	} {
		if out := fails(t, herdfs(t, append(args, "--store", store)...), addr); strings.Contains(out, "s3cret") {
			t.Errorf("the password is shown: %s", out)
		}
	}
}

func TestTheStoreIsToldTheNamenodesZone(t *testing.T) {
	addr, _ := hangUpServer(t)
	cmd := herdfs(t, "namenode", "--store", "mysql://herd@"+addr+"/fs?zones=a", "-D", "dfs.namenode.rpc-address=127.0.0.1:0", "-D", "herdfs.zone=b")
	if log := fails(t, cmd, addr); !strings.Contains(log, "no SQL node in this zone") {
		t.Errorf("no warning in\n%s", log)
	}
}

func TestConfigClient(t *testing.T) {
	printed := succeeds(t, herdfs(t, "config", "client", "--nameservice", "prod", "--namenodes", "a,b:9000", "--provider", "hedging"))
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, config.CoreSite), []byte(printed), 0o644))
	conf, err := config.Load(dir, nil)
	must(t, err)
	if addrs, err := conf.Reader().ClientNamenodes(""); err != nil || !slices.Equal(addrs, []string{"a:8020", "b:9000"}) {
		t.Errorf("a client finds the namenodes %v, %v", addrs, err)
	}
	if !strings.Contains(printed, ".RequestHedgingProxyProvider<") {
		t.Errorf("the provider is missing from\n%s", printed)
	}
	if again := succeeds(t, herdfs(t, "config", "client", "--conf", dir, "--provider", "hedging")); again != printed {
		t.Errorf("from the configuration it prints\n%s\nbut from the flags\n%s", again, printed)
	}
}

func TestBadInput(t *testing.T) {
	conf := t.TempDir()
	must(t, os.WriteFile(filepath.Join(conf, "hdfs-site.xml"),
		[]byte("<configuration>\n<property><name>dfs.block.size</name><value>big</value></property></configuration>"), 0o644))
	taken, _ := hangUpServer(t)
	dev := func(args ...string) []string { return append([]string{"dev", "--rpc-addr", "127.0.0.1:0"}, args...) }
	for want, args := range map[string][]string{
		`unknown command "namenod"`:              {"namenod"},
		"unknown flag: --stor":                   dev("--stor", "x"),
		"--namenodes 0: want at least 1":         dev("--namenodes", "0"),
		`unknown command "clinet"`:               {"config", "clinet"},
		`proxy provider "random"`:                {"config", "client", "--provider", "random"},
		"give one or the other":                  {"config", "client", "--namenodes", "a", "--conf", conf},
		"has no namenodes":                       {"config", "client", "--namenodes", ""},
		"--zones 0: want at least 1":             dev("--zones", "0"),
		"3 zones need a datanode each":           dev("--zones", "3", "--datanodes", "2"),
		"want at least 1":                        dev("--datanodes", "0"),
		"--store is empty":                       dev("--store", ""),
		"postgres":                               dev("--store", "postgres://"+taken+"/fs"),
		`log level "loud"`:                       dev("--log-level", "loud"),
		`-D "a": want key=value`:                 dev("-D", "a"),
		`no\x1b[2J: no such file`:                dev("--conf", "no\x1b[2J"),
		"address already in use":                 dev("--rpc-addr", taken),
		`hdfs-site.xml:2: dfs.block.size: "big"`: {"format", "--store", t.TempDir(), "--conf", conf},
	} {
		fails(t, herdfs(t, args...), want)
	}
}
