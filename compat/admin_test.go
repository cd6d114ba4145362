//go:build compat

package compat_test

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/hadooptest"
	"herdfs/internal/security"
)

const (
	// toolFailure is the exit code with which dfsadmin and haadmin mostly fail.
	toolFailure   = 255
	adminReplicas = 2
)

// An adminCluster is one namenode or an HA pair, three datanodes, and the files that the namenodes read.
type adminCluster struct {
	toolbox
	addr          string // of the first namenode
	namenodeAddrs []string
	confDir       string // for clients
	serverDir     string
	settings      map[string]string
	logDir        string
	excluded      string
	nodes         []*mixedNode
}

// TestAdmin runs `hdfs dfsadmin`, `hdfs haadmin` and `hdfs groups`. With -apache, what is not
// marked as HerdFS's own is run on Apache HDFS.
func TestAdmin(t *testing.T) {
	run := func(t *testing.T, store string, namenodes int) {
		c := startAdminCluster(t, store, namenodes)
		for _, part := range []struct {
			name string
			test func(*testing.T)
		}{
			{"report", c.testReport}, {"open files", c.testOpenFiles}, {"quotas", c.testQuotas}, {"safe mode", c.testSafeMode},
			{"checkpoints", c.testCheckpoints}, {"refusals", c.testRefusals}, {"bandwidth and metasave", c.testOrders},
			{"service ACLs", c.testServiceACLs}, {"users", c.testUsers}, {"generic refresh", c.testGenericRefresh},
			{"reconfig", c.testReconfig}, {"haadmin", c.testHAAdmin}, {"host lists", c.testHostLists},
		} {
			t.Run(part.name, part.test)
		}
	}
	if *onApache {
		run(t, "", 1)
		return
	}
	t.Run("embedded", func(t *testing.T) { run(t, t.TempDir(), 1) })
	t.Run("mysql", func(t *testing.T) { run(t, newDatabase(t, startDatabase(t)), 2) })
}

func startAdminCluster(t *testing.T, store string, namenodes int) *adminCluster {
	c := &adminCluster{logDir: t.TempDir(), excluded: filepath.Join(t.TempDir(), "excluded")}
	for range namenodes {
		c.namenodeAddrs = append(c.namenodeAddrs, freeAddr(t))
	}
	c.addr = c.namenodeAddrs[0]
	confDir, nameservice := t.TempDir(), config.Nameservice{ID: config.DefaultNameservice, Addrs: c.namenodeAddrs}
	racks := filepath.Join(t.TempDir(), "racks")
	must(t, os.WriteFile(racks, []byte("127.0.0.1 /rack7\nlocalhost /rack7\n"), 0o644))
	must(t, os.WriteFile(c.excluded, nil, 0o644))
	service := map[string]string{"fs.defaultFS": "hdfs://" + c.addr}
	if namenodes > 1 {
		service = nameservice.ClientSettings(config.ConfiguredFailover)
	}
	shared := merged(service, map[string]string{
		"dfs.blocksize": fmt.Sprint(blockSize), "dfs.replication": fmt.Sprint(adminReplicas), "dfs.heartbeat.interval": "1",
		"dfs.namenode.http-address": freeAddr(t), "dfs.datanode.hostname": "localhost",
	})
	if namenodes > 1 {
		delete(shared, "dfs.namenode.http-address")
		for i := range namenodes {
			shared[nameservice.Key("dfs.namenode.http-address", i)] = freeAddr(t)
		}
	}
	for _, file := range []string{config.CoreSite, config.HDFSSite} { // Java's hdfs-default.xml overrides the first.
		must(t, config.WriteFile(filepath.Join(confDir, file), shared))
	}
	c.confDir, c.toolbox = confDir, startTools(t, confDir, "")
	c.settings = merged(shared, map[string]string{
		security.KeyAuthorization: "true", "dfs.hosts.exclude": c.excluded, "hadoop.log.dir": c.logDir, "herdfs.smallfiles.enabled": "false",
		"net.topology.node.switch.mapping.impl": "org.apache.hadoop.net.TableMapping", "net.topology.table.file.name": racks,
		"dfs.namenode.redundancy.interval.seconds": "1", "dfs.namenode.decommission.interval": "1", "dfs.namenode.redundancy.considerLoad": "false",
		"hadoop.user.group.static.mapping.overrides": "bob=staff,ops",
	})
	c.startServers(t, store)
	for range 3 {
		n := newMixedNode(t, *onApache, shared)
		n.start()
		c.nodes = append(c.nodes, n)
	}
	for _, addr := range c.namenodeAddrs {
		c.await(t, `Live datanodes \(3\)(?s:.*Last Block Report: [^N]){3}`, "dfsadmin", "-fs", "hdfs://"+addr, "-report")
	}
	return c
}

func (c *adminCluster) startServers(t *testing.T, store string) {
	dir := t.TempDir()
	c.serverDir = filepath.Join(dir, "conf")
	if *onApache {
		namenode, err := hadooptest.StartNamenode(t.Context(), hadooptest.Options{
			Dir: dir, Addr: c.addr, Settings: c.settings, JVMFlags: append([]string{"-Dhadoop.log.dir=" + c.logDir}, quickStart...),
		})
		must(t, err)
		t.Cleanup(namenode.Stop)
		return
	}
	must(t, os.Mkdir(c.serverDir, 0o755))
	c.configure(t, nil)
	succeed(t, herdfs(t, "format", "--store", store))
	for i := range c.namenodeAddrs {
		args := []string{"namenode", "--store", store, "--conf", c.serverDir}
		if c.isHA() {
			args = append(args, "-Ddfs.ha.namenode.id="+namenodeID(i))
		}
		clitest.Start(t, herdfs(t, args...)).Ready()
	}
}

func (c *adminCluster) isHA() bool { return len(c.namenodeAddrs) > 1 }

// configure rewrites the namenodes' files, with some settings beside those that they started with.
func (c *adminCluster) configure(t *testing.T, more map[string]string) {
	t.Helper()
	settings := maps.Clone(c.settings)
	maps.Copy(settings, more)
	for _, file := range []string{config.CoreSite, config.HDFSSite} {
		must(t, config.WriteFile(filepath.Join(c.serverDir, file), settings))
	}
}

// atEach runs a command of dfsadmin that calls every namenode, and prints a line for each.
func (c *adminCluster) atEach(t *testing.T, line string, args ...string) {
	t.Helper()
	want := regexp.QuoteMeta(line) + "\n"
	if c.isHA() {
		want = ""
		for _, addr := range c.namenodeAddrs {
			want += regexp.QuoteMeta(line) + ` (for|in) \S*` + regexp.QuoteMeta(addr) + "\n"
		}
	}
	wantMatch(t, c.dfsadmin(t, args...), "^"+want+"$")
}

func (c *adminCluster) dfsadmin(t *testing.T, args ...string) string {
	t.Helper()
	return c.ok(t, append([]string{"dfsadmin"}, args...)...)
}

func (c *adminCluster) dfs(t *testing.T, args ...string) string {
	t.Helper()
	return c.ok(t, append([]string{"dfs"}, args...)...)
}

// put makes a file of one block.
func (c *adminCluster) put(t *testing.T, path string) (content []byte) {
	t.Helper()
	local, content := filepath.Join(t.TempDir(), "f"), marked(path, 1000)
	must(t, os.WriteFile(local, content, 0o644))
	c.dfs(t, "-put", local, path)
	awaitCopies(t, content, adminReplicas, c.nodes...)
	return content
}

func wantMatch(t *testing.T, output string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile(pattern).MatchString(output) {
			t.Errorf("nothing matches %q in:\n%s", pattern, output)
		}
	}
}

func herdFSOnly(t *testing.T) {
	t.Helper()
	if *onApache {
		t.SkipNow()
	}
}

func (c *adminCluster) testReport(t *testing.T) {
	c.put(t, "/reported")
	c.await(t, `(?s)Num of Blocks: 1\n.*Num of Blocks: 1\n`, "dfsadmin", "-report")
	c.await(t, "Under replicated blocks: 0\n\tBlocks with corrupt replicas: 0\n\tMissing blocks: 0\n", "dfsadmin", "-report")
	report := c.dfsadmin(t, "-report")
	wantMatch(t, report, `^Configured Capacity: [1-9]`, `highest priority to recover: 0\n\tPending deletion blocks: 0\nErasure`, `Num of Blocks: 0\n`)
	topology := c.dfsadmin(t, "-printTopology")
	for _, n := range c.nodes {
		wantMatch(t, report, `Name: `+n.addr+`.*\nHostname: localhost\nRack: /rack7\nDecommission Status : Normal\nConfigured Capacity: [1-9]`)
		wantMatch(t, topology, `^Rack: /rack7\n(?s:.*)   `+n.addr+`.* In Service\n`)
	}
	for flag, heading := range map[string]string{
		"-live": "Live datanodes (3):", "-dead": "Dead datanodes (0):", "-decommissioning": "Decommissioning datanodes (0):",
		"-enteringmaintenance": "Entering maintenance datanodes (0):", "-inmaintenance": "In maintenance datanodes (0):", "-slownodes": "Slow datanodes (0):",
	} {
		if got := c.dfsadmin(t, "-report", flag); !strings.Contains(got, heading) || strings.Count(got, " datanodes (") != 1 {
			t.Errorf("-report %s printed\n%s\nwant only %s", flag, got, heading)
		}
	}
	c.as("bob").fails(t, toolFailure, "Superuser privilege is required", "dfsadmin", "-report")
}

func (c *adminCluster) testOpenFiles(t *testing.T) {
	files := connect(t, c.addr)
	must(t, files.Mkdir("/open", 0o755))
	writer, err := files.Create("/open/a b")
	must(t, err)
	const heading, entry = `^Client Host\s+Client Name\s+Open File Path\n`, `127\.0\.0\.1\s+go-hdfs-\S+\s+/open/a b\n`
	wantMatch(t, c.dfsadmin(t, "-listOpenFiles"), heading+entry+"$")
	wantMatch(t, c.dfsadmin(t, "-listOpenFiles", "-path", "/open"), heading+entry+"$")
	wantMatch(t, c.dfsadmin(t, "-listOpenFiles", "-path", "/reported"), heading+"$")
	wantMatch(t, c.dfsadmin(t, "-listOpenFiles", "-blockingDecommission"), heading+"$")
	must(t, writer.Close())
	wantMatch(t, c.dfsadmin(t, "-listOpenFiles"), heading+"$")
}

func (c *adminCluster) testQuotas(t *testing.T) {
	c.dfs(t, "-mkdir", "/q")
	c.dfsadmin(t, "-setQuota", "2", "/q")
	c.dfsadmin(t, "-setSpaceQuota", "1k", "/q")
	c.dfsadmin(t, "-setSpaceQuota", "2k", "-storageType", "SSD", "/q")
	wantLines(t, "-count", c.dfs(t, "-count", "-u", "/q"), "2 1 1024 1024 /q")
	wantLines(t, "-count", c.dfs(t, "-count", "-u", "-t", "ssd", "/q"), "2048 2048 /q")
	c.fails(t, 1, "NameSpace quota .* of directory /q is exceeded: quota=2 file count=3", "dfs", "-mkdir", "/q/a", "/q/b")
	c.dfsadmin(t, "-clrQuota", "/q")
	c.fails(t, 1, "DiskSpace quota of /q is exceeded", "dfs", "-cp", "/reported", "/q")
	c.dfsadmin(t, "-clrSpaceQuota", "/q")
	c.dfsadmin(t, "-clrSpaceQuota", "-storageType", "SSD", "/q")
	wantLines(t, "-count", c.dfs(t, "-count", "-u", "-t", "ssd", "/q"), "none inf /q")
	c.dfs(t, "-cp", "/reported", "/q")

	c.fails(t, toolFailure, "Directory does not exist: /absent", "dfsadmin", "-setQuota", "2", "/absent")
	c.fails(t, toolFailure, "Is not a directory", "dfsadmin", "-setQuota", "2", "/reported")
	c.as("bob").fails(t, toolFailure, "Superuser privilege is required", "dfsadmin", "-setQuota", "2", "/q")
}

func (c *adminCluster) testSafeMode(t *testing.T) {
	c.as("bob").fails(t, toolFailure, "Superuser privilege is required", "dfsadmin", "-safemode", "enter")
	c.dfsadmin(t, "-fs", "hdfs://"+c.addr, "-safemode", "enter") // One namenode tells them all.
	c.atEach(t, "Safe mode is ON", "-safemode", "get")
	wantMatch(t, c.dfsadmin(t, "-report"), "^Safe mode is ON\n")
	for command, path := range map[string]string{"-mkdir": "/refused", "-touchz": "/refused", "-rm": "/reported"} {
		c.fails(t, 1, `^\w+: Cannot .*`+path+`\. Name node is in safe mode\.\n$`, "dfs", command, path)
	}
	wantLines(t, "-cat", fmt.Sprint(len(c.dfs(t, "-cat", "/reported"))), "1000")
	c.atEach(t, "Safe mode is OFF", "-safemode", "leave")
	c.atEach(t, "Safe mode is OFF", "-safemode", "wait")

	c.atEach(t, "Safe mode is ON", "-safemode", "enter")
	c.atEach(t, "Safe mode is OFF", "-safemode", "forceExit")
	c.dfs(t, "-mkdir", "/allowed")
}

func (c *adminCluster) testCheckpoints(t *testing.T) {
	c.fails(t, toolFailure, "Safe mode should be turned ON", "dfsadmin", "-saveNamespace")
	c.dfsadmin(t, "-safemode", "enter")
	c.atEach(t, "Save namespace successful", "-saveNamespace")
	c.dfsadmin(t, "-saveNamespace", "-beforeShutdown")
	c.dfsadmin(t, "-safemode", "leave")
	wantMatch(t, c.dfsadmin(t, "-rollEdits"), `^Successfully rolled edit logs.\nNew segment starts at txid \d+\n$`)
	c.atEach(t, "restoreFailedStorage is set to false", "-restoreFailedStorage", "check")
	c.atEach(t, "restoreFailedStorage is set to true", "-restoreFailedStorage", "true")
	c.atEach(t, "restoreFailedStorage is set to true", "-restoreFailedStorage", "check")
	c.atEach(t, "Finalize upgrade successful", "-finalizeUpgrade")
	c.atEach(t, "Upgrade finalized", "-upgrade", "query")
	wantMatch(t, c.dfsadmin(t, "-rollingUpgrade", "query"), "There is no rolling upgrade in progress")
}

func (c *adminCluster) testRefusals(t *testing.T) {
	herdFSOnly(t)
	c.fails(t, toolFailure, "HerdFS has no fsimage to fetch", "dfsadmin", "-fetchImage", t.TempDir())
	c.fails(t, toolFailure, "HerdFS does not support snapshots", "dfsadmin", "-allowSnapshot", "/q")
	c.fails(t, toolFailure, "HerdFS does not support snapshots", "dfsadmin", "-disallowSnapshot", "/q")
	c.fails(t, toolFailure, "HerdFS has no image or edit log to roll back to", "dfsadmin", "-rollingUpgrade", "prepare")
}

func (c *adminCluster) testOrders(t *testing.T) {
	wantLines(t, "-setBalancerBandwidth", c.dfsadmin(t, "-setBalancerBandwidth", "3m"), "Balancer bandwidth is set to 3145728")
	for _, n := range c.nodes {
		c.await(t, "Balancer bandwidth is 3145728 bytes per second", "dfsadmin", "-getBalancerBandwidth", n.ipcAddr)
	}
	wantMatch(t, c.dfsadmin(t, "-metasave", "meta.txt"), "^Created metasave file meta.txt in the log directory of namenode")
	saved, err := os.ReadFile(filepath.Join(c.logDir, "meta.txt"))
	must(t, err)
	wantMatch(t, string(saved), `^\d+ files and directories, 2 blocks = \d+ total filesystem objects\nLive Datanodes: 3\nDead Datanodes: 0\n`)
}

// testHostLists also has safe mode hold back the copies that a decommission needs.
func (c *adminCluster) testHostLists(t *testing.T) {
	content := c.put(t, "/drained")
	var leaving *mixedNode
	for _, n := range c.nodes {
		if n.replicaOf(content) != "" {
			leaving = n
		}
	}
	exclude := func(line string) { must(t, os.WriteFile(c.excluded, []byte(line), 0o644)) }
	c.dfsadmin(t, "-safemode", "enter")
	exclude(leaving.addr)
	c.atEach(t, "Refresh nodes successful", "-refreshNodes")
	c.await(t, `Decommissioning datanodes \(1\):\n\nName: `+leaving.addr, "dfsadmin", "-report", "-decommissioning")
	must(t, os.Remove(c.excluded))
	c.fails(t, toolFailure, regexp.QuoteMeta(c.excluded), "dfsadmin", "-refreshNodes")
	wantMatch(t, c.dfsadmin(t, "-printTopology"), leaving.addr+`.* Decommission In Progress\n`)
	awaitCopies(t, content, adminReplicas, c.nodes...)

	c.dfsadmin(t, "-safemode", "leave")
	c.await(t, `Name: `+leaving.addr+`.*\n.*\n.*\nDecommission Status : Decommissioned`, "dfsadmin", "-report")
	awaitCopies(t, content, adminReplicas+1, c.nodes...)
}

func (c *adminCluster) testHAAdmin(t *testing.T) {
	if !c.isHA() {
		t.Skip("haadmin itself refuses a configuration without HA")
	}
	haadmin := func(args ...string) string { return c.ok(t, append([]string{"haadmin"}, args...)...) }
	wantMatch(t, c.as("bob").ok(t, "haadmin", "-getAllServiceState"), `^(\S+:\d+ +active +\n){2}$`)
	for i := range c.namenodeAddrs {
		wantLines(t, "-getServiceState", haadmin("-getServiceState", namenodeID(i)), "active")
		wantLines(t, "-checkHealth", haadmin("-checkHealth", namenodeID(i)))
	}
	c.as("bob").fails(t, toolFailure, "Superuser privilege is required", "haadmin", "-checkHealth", "nn1")
	haadmin("-transitionToActive", "--forceactive", "nn1")
	c.fails(t, toolFailure, "Node nn2 is already active", "haadmin", "-transitionToActive", "nn1")
	c.fails(t, toolFailure, "every namenode is active", "haadmin", "-transitionToStandby", "nn1")
	c.fails(t, toolFailure, "every namenode is active", "haadmin", "-transitionToObserver", "nn1")
	c.fails(t, toolFailure, "Can't failover to an active service", "haadmin", "-Ddfs.ha.fencing.methods=shell(false)", "-failover", "nn1", "nn2")
}
