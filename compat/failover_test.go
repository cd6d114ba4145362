//go:build compat

package compat_test

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/hadooptest"
	"herdfs/internal/mysqltest"
	"herdfs/ndbschema"
)

// envFault names a shell command that harms the database, and may then mend it.
// It runs once for each proxy provider, while namenodes are being killed.
const envFault = "HERDFS_TEST_FAULT"

var untimed = flag.Bool("untimed", false, "print the failover suite's pauses without limiting them, for a busy machine")

var pauseLimits = pauses{namespace: 2 * time.Second, closing: 5 * time.Second}

// TestFailover takes namenodes away from under Hadoop's client and datanode.
func TestFailover(t *testing.T) {
	database := startDatabase(t)
	run := func(name string, test func(*testing.T, *mysqltest.Server)) {
		t.Run(name, func(t *testing.T) { test(t, database) })
	}
	for _, provider := range []config.ProxyProvider{config.ConfiguredFailover, config.RequestHedging, config.ObserverRead} {
		run("kill with "+string(provider), func(t *testing.T, database *mysqltest.Server) { testKills(t, database, provider) })
	}
	run("late copies of hedged calls", testLateCopies)
	run("drain", testDrain)
	run("freeze", testFreeze)
	run("subtree", testSubtrees)
	run("Apache datanode", testApacheDatanode)
}

func wantWithin(t *testing.T, what string, pause, limit time.Duration) {
	t.Helper()
	if pause >= limit && !*untimed && os.Getenv(envFault) == "" {
		t.Errorf("%s took %v, want under %v", what, pause, limit)
	}
}

func (p pauses) wantWithinLimits(t *testing.T) {
	t.Helper()
	wantWithin(t, "a namespace call", p.namespace, pauseLimits.namespace)
	wantWithin(t, "closing a file", p.closing, pauseLimits.closing)
}

// testKills kills each namenode twice: as the leader, which stays away until it
// is evicted, and from the youngest up, restarting each at once.
func testKills(t *testing.T, database *mysqltest.Server, provider config.ProxyProvider) {
	c := startHACluster(t, database)
	c.startDatanodes()
	w := c.startWorkload(startJVM(t, c.clientConf(provider, c.namenodes)))

	kills, orphaned := 0, 0
	kill := func(nn *namenodeProcess) {
		for _, owner := range c.owners() {
			if owner.namenodeProcess == nn {
				orphaned++
			}
		}
		w.awaitProgress()
		nn.Stop(os.Kill)
		kills++
	}
	killLeader := func() {
		leader := c.leader().namenodeProcess
		kill(leader)
		c.awaitMembers(c.others(leader))
		w.awaitProgress()
		c.start(leader)
	}

	killLeader()
	fault := inBackground(injectFault)
	killLeader()
	killLeader()
	for _, m := range slices.Backward(c.awaitMembers(c.namenodes)) {
		kill(m.namenodeProcess)
		c.start(m.namenodeProcess)
	}
	must(t, <-fault)

	if t.Logf("%d kills; a datanode lost its owner %d times", kills, orphaned); orphaned < c.replicas {
		t.Error("not every datanode lost its owner")
	}
	w.finish().wantWithinLimits(t)
	w.wantFailovers()
}

func injectFault() error {
	command := os.Getenv(envFault)
	if command == "" {
		return nil
	}
	if out, err := exec.Command("sh", "-c", command).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", envFault, err, out)
	}
	return nil
}

// testLateCopies holds back one namenode's copies of hedged calls until each
// would, if it ran again, undo a later change.
func testLateCopies(t *testing.T, database *mysqltest.Server) {
	// The stopped namenode must stay a member, or it would refuse the copies.
	c := startHACluster(t, database, "herdfs.namenode.heartbeat.timeout=10m")
	hedging := startJVM(t, c.clientConf(config.RequestHedging, c.namenodes))
	late, direct := c.namenodes[2], connect(t, c.addr)
	// A copy that is still connecting is dropped when another is answered, so
	// this client opens the JVM's connections and each call is made many times.
	must(t, hedging.newClient(t).expect("true", "mkdirs", "/d"))
	client := hedging.newClient(t)
	first := func(call func() error) {
		t.Helper()
		must(t, client.expect("", "connect"))
		must(t, call())
	}

	late.Signal(syscall.SIGSTOP)
	var want []string
	for i := range 10 {
		created, renamed, deleted := fmt.Sprint("/d/created", i), fmt.Sprint("/d/renamed", i), fmt.Sprint("/d/deleted", i)
		first(func() error { return client.create(created, 1) })
		must(t, client.expect("", "close"))
		must(t, direct.Rename(created, renamed))

		first(func() error { return client.expect("true", "rename", renamed, deleted) })
		must(t, direct.CreateEmptyFile(renamed))

		first(func() error { return client.expect("true", "delete", deleted) })
		if i%2 == 0 { // A second rename would need this name free, and a second delete taken.
			must(t, direct.CreateEmptyFile(deleted))
			want = append(want, deleted)
		}
		want = append(want, renamed)
	}
	late.Signal(syscall.SIGCONT)
	must(t, c.pin(late).mkdirs("/awake"))
	wantCleanStop(t, late) // It answers every call that it has been sent.

	entries, err := direct.ReadDir("/d")
	must(t, err)
	var got []string
	for _, e := range entries {
		got = append(got, "/d/"+e.Name())
	}
	if slices.Sort(want); !slices.Equal(got, want) {
		t.Errorf("after the late copies there is %v, want %v", got, want)
	}
	c.checkTables()
}

func wantCleanStop(t *testing.T, nn *namenodeProcess) {
	t.Helper()
	if code := nn.Stop(syscall.SIGTERM); code != 0 {
		t.Errorf("the namenode ended with %d after SIGTERM", code)
	}
}

// testDrain is a rolling restart.
func testDrain(t *testing.T, database *mysqltest.Server) {
	c := startHACluster(t, database)
	c.startDatanodes()
	w := c.startWorkload(startJVM(t, c.confDir))
	for _, m := range c.awaitMembers(c.namenodes) {
		wantCleanStop(t, m.namenodeProcess)
		if slices.ContainsFunc(rowsOf(c, ndbschema.Namenodes), func(row ndbschema.Namenode) bool { return row.ID == m.id }) {
			t.Error("a namenode that drained is still a member")
		}
		w.awaitProgress()
		c.start(m.namenodeProcess)
	}
	w.finish().wantWithinLimits(t)
	w.wantFailovers()
}

// testFreeze stops the leader while it holds a lock that the clients of the
// other namenodes need.
func testFreeze(t *testing.T, database *mysqltest.Server) {
	// The database ends an idle transaction well within this.
	const limit = 15 * time.Second

	c := startHACluster(t, database)
	c.startDatanodes()
	frozen := c.leader()
	others := c.others(frozen.namenodeProcess)
	w := c.startWorkload(startJVM(t, c.clientConf(config.ConfiguredFailover, others)))

	own, busy := c.pin(frozen.namenodeProcess), atomic.Bool{}
	var writers sync.WaitGroup
	busy.Store(true)
	stopWriters := func() {
		busy.Store(false)
		writers.Wait()
	}
	for i := range 4 {
		writers.Go(func() {
			for dir := fmt.Sprint(draftsDir, "/own", i); busy.Load() && t.Context().Err() == nil; {
				_ = errors.Join(own.mkdirs(dir), own.removeAll(dir)) // It refuses calls once it is evicted.
			}
		})
	}

	start := time.Now()
	blocked := c.freezeHoldingLock(frozen.namenodeProcess, c.pin(others[0]), draftsDir+"/probe")
	must(t, <-blocked)
	c.awaitMembers(others)
	t.Logf("the lock was free, and the namenode evicted, after %v", since(start))
	w.awaitProgress()

	frozen.Signal(syscall.SIGCONT)
	stopWriters()
	if again := c.awaitMembers(c.namenodes)[len(others)]; again.namenodeProcess != frozen.namenodeProcess || again.id == frozen.id {
		t.Errorf("%s woke, but the youngest member is %s, with the id %d", frozen.addr, again.addr, again.id)
	}
	for _, name := range []string{"probe", "own0", "own1", "own2", "own3"} {
		clitest.Eventually(t, func() error { return own.mkdirs(draftsDir + "/" + name) })
		must(t, own.removeAll(draftsDir+"/"+name))
	}
	longest := w.finish()
	wantWithin(t, "a call on another namenode", max(longest.namespace, longest.closing), limit)
}

// freezeHoldingLock stops nn again and again, until that keeps probe from making
// a directory. It returns the result to come of that call.
func (c *haCluster) freezeHoldingLock(nn *namenodeProcess, probe pinnedClient, dir string) (blocked <-chan error) {
	c.t.Helper()
	clitest.Eventually(c.t, func() error {
		nn.Signal(syscall.SIGSTOP)
		blocked = inBackground(func() error { return probe.mkdirs(dir) })
		select {
		case <-time.After(time.Second):
			return nil
		case err := <-blocked:
			nn.Signal(syscall.SIGCONT)
			must(c.t, errors.Join(err, probe.removeAll(dir)))
			return errors.New("the namenode was never stopped while it held the lock")
		}
	})
	return blocked
}

// testApacheDatanode checks that Apache's datanode, which obeys only one
// namenode, deletes replicas whichever one took the delete.
func testApacheDatanode(t *testing.T, database *mysqltest.Server) {
	const heartbeat = "dfs.heartbeat.interval"
	c := startHACluster(t, database, heartbeat+"=1", keySmallFiles+"=false")
	conf, err := config.Load(c.confDir, nil)
	must(t, err)
	nameservice, err := conf.Reader().ClientNameservice("")
	must(t, err)
	settings := nameservice.Settings()
	settings[heartbeat] = "1"
	datanode, err := hadooptest.StartDatanode(t.Context(), nameservice.ID, hadooptest.Options{Dir: c.dataDir, Settings: settings})
	must(t, err)
	t.Cleanup(datanode.Stop)
	c.replicas = 1
	c.owners()

	client, files := startJVM(t, c.confDir).newClient(t), 0
	for ; files < 9; files++ {
		must(t, client.create(fmt.Sprint("/f", files), c.replicas))
		must(t, client.finish([]byte("data")))
	}
	c.awaitBlockFiles(t, 2*files)
	remove := func(nn *namenodeProcess) {
		files--
		must(t, c.pin(nn).removeAll(fmt.Sprint("/f", files)))
	}
	removeThroughEach := func(namenodes []*namenodeProcess) {
		for _, nn := range namenodes {
			start := time.Now()
			remove(nn)
			c.awaitBlockFiles(t, 2*files)
			t.Logf("a replica went %v after its file", since(start))
		}
	}

	removeThroughEach(c.namenodes)
	t.Log("killing the owner just after it has taken a delete")
	owner := c.owners()[0].namenodeProcess
	remove(owner)
	owner.Stop(os.Kill)
	removeThroughEach(c.others(owner))
	c.start(owner)
	removeThroughEach(c.namenodes)
	c.checkTables()
}
