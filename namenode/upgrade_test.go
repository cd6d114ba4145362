package namenode

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"herdfs/client"
	"herdfs/dal"
	"herdfs/datanode"
	"herdfs/internal/admin"
	"herdfs/internal/config"
	"herdfs/internal/ndbrules"
	"herdfs/internal/porttest"
	"herdfs/internal/script"
	"herdfs/internal/storetest"
	"herdfs/internal/version"
	"herdfs/namenode/internal/upgrade/upgradetest"
	"herdfs/ndbschema"
)

// ofVersion returns the options of a namenode whose release has another schema.
func (c *cluster) ofVersion(schema int64, store dal.Store) Options {
	opts := c.opts
	opts.schema, opts.Store = upgradetest.Schema(schema), lend(store)
	return opts
}

func adminOf(t *testing.T, addr string) *admin.Client {
	conf, err := config.Load("", map[string]string{"fs.defaultFS": "hdfs://" + addr})
	must(t, err)
	c, err := admin.New(conf, config.UserName())
	must(t, err)
	t.Cleanup(c.Close)
	return c
}

// finishUpgrade finalizes, and waits for the rewrites.
func finishUpgrade(t *testing.T, addr string) (versions admin.Versions) {
	t.Helper()
	operator := adminOf(t, addr)
	_, err := operator.FinalizeUpgrade(t.Context())
	must(t, err)
	eventually(t, "the rewrites", func() bool {
		versions, err = operator.Versions(t.Context())
		must(t, err)
		return versions.State == "complete"
	})
	return versions
}

// startDatanodeOf returns once every namenode knows it.
func startDatanodeOf(t *testing.T, namenodes []string, dir string, opts datanode.Options) *datanode.Node {
	t.Helper()
	settings := config.Nameservice{ID: config.DefaultNameservice, Addrs: namenodes}.DatanodeSettings()
	maps.Copy(settings, map[string]string{
		"dfs.datanode.data.dir": dir, "dfs.datanode.address": "127.0.0.1:0", "dfs.datanode.ipc.address": "127.0.0.1:0", "dfs.heartbeat.interval": "100ms",
	})
	maps.Copy(settings, opts.Settings)
	opts.Settings, opts.Log = settings, quietLog()
	node, err := datanode.Start(t.Context(), opts)
	must(t, err)
	t.Cleanup(func() { must(t, node.Close()) })
	must(t, node.WaitKnown(t.Context()))
	must(t, node.WaitReady(t.Context()))
	return node
}

// A workload is clients that write, rename, read and delete files of every tier, and that may
// meet no error.
type workload struct {
	t       *testing.T
	clients []*client.Client
	rounds  []atomic.Int64
	stop    func()
}

func startWorkload(t *testing.T, namenodes []string) *workload {
	w := &workload{t: t, rounds: make([]atomic.Int64, len(namenodes))}
	var stopped atomic.Bool
	var running sync.WaitGroup
	for i := range namenodes {
		c, err := client.NewClient(client.ClientOptions{Addresses: namenodes, User: config.UserName(), Routing: client.RoutingRoundRobin})
		must(t, err)
		t.Cleanup(func() { must(t, c.Close()) })
		must(t, c.MkdirAll(fmt.Sprint("/load", i), 0o755))
		w.clients = append(w.clients, c)
		running.Go(func() {
			for ; !stopped.Load(); w.rounds[i].Add(1) {
				if err := workRound(c, i, w.rounds[i].Load()); err != nil {
					t.Errorf("under load: %v", err)
					return
				}
			}
		})
	}
	w.stop = func() {
		stopped.Store(true)
		running.Wait()
	}
	t.Cleanup(w.stop)
	return w
}

func workFile(worker int, round int64) (path string, content []byte) {
	path = fmt.Sprintf("/load%d/%06d", worker, round)
	return path, bytes.Repeat([]byte(path), []int{10, 500, 6000}[round%3])
}

func workRound(c *client.Client, worker int, round int64) error {
	path, content := workFile(worker, round)
	return errors.Join(
		c.WriteFile(path+".tmp", content, 0o644), c.RenameNoReplace(path+".tmp", path), readsBack(c, worker, round/2),
		c.CreateEmptyFile(path+".gone"), c.Remove(path+".gone"),
	)
}

func readsBack(c *client.Client, worker int, round int64) error {
	path, want := workFile(worker, round)
	got, err := c.ReadFile(path)
	if err == nil && !bytes.Equal(got, want) {
		return fmt.Errorf("%s has changed", path)
	}
	return err
}

// goOn waits until each client has written another file of each tier.
func (w *workload) goOn() {
	w.t.Helper()
	for i := range w.rounds {
		goal := w.rounds[i].Load() + 3
		eventually(w.t, "the clients to go on", func() bool { return w.t.Failed() || w.rounds[i].Load() >= goal })
	}
	if w.t.Failed() {
		w.t.FailNow()
	}
}

// finish checks that exactly the acknowledged files are there.
func (w *workload) finish() {
	w.stop()
	for i, c := range w.clients {
		rounds := w.rounds[i].Load()
		if entries, err := c.ReadDir(fmt.Sprint("/load", i)); err != nil || int64(len(entries)) != rounds {
			w.t.Errorf("%d files were written, and %d are listed: %v", rounds, len(entries), err)
		}
		for round := range rounds {
			must(w.t, readsBack(c, i, round))
		}
		w.t.Logf("client %d did %d rounds of 5 operations", i, rounds)
	}
}

func TestARollingUpgradeFailsNoOperation(t *testing.T) {
	const first, next, last, links = upgradetest.Real, upgradetest.Next, upgradetest.Last, 5
	upgradetest.Each(t, func(t *testing.T, open upgradetest.Opener) {
		storeOf := func(schema int64) dal.Store { return open(upgradetest.Schema(schema).Layouts) }
		c := newClusterWith(t, storeOf(first), map[string]string{
			"herdfs.smallfiles.enabled": "true", "herdfs.namenode.heartbeat.interval": "50ms", "herdfs.namenode.drain.time": "50ms",
			"dfs.heartbeat.interval": "100ms", "dfs.namenode.stale.datanode.interval": "8m", "dfs.namenode.redundancy.interval.seconds": "100ms",
		})
		ports := porttest.New(t, 0)
		addrs, namenodes := []string{ports.Inside(0), ports.Inside(1)}, make([]*Node, 2)
		start := func(i int, schema int64) {
			namenodes[i] = c.startWith(c.ofVersion(schema, storeOf(schema)), map[string]string{"dfs.namenode.rpc-address": addrs[i]})
		}
		start(0, first)
		start(1, first)
		datanodes := map[string]*datanode.Node{}
		for range 4 {
			dir := t.TempDir()
			datanodes[dir] = startDatanodeOf(t, addrs, dir, datanode.Options{})
		}
		s := script.NewSession(t, addrs[0])
		for i := range links {
			s.Run(fmt.Sprintf("symlink /link%d /{x*%d}", i, i+1))
		}
		load, operator := startWorkload(t, addrs), adminOf(t, addrs[1])
		restart := func(i int, schema int64) {
			must(t, namenodes[i].Close())
			load.goOn()
			start(i, schema)
			eventually(t, "the datanodes to find the namenode", func() bool {
				versions, err := adminOf(t, addrs[i]).Versions(t.Context())
				must(t, err)
				return !slices.ContainsFunc(versions.Datanodes, func(d admin.DatanodeVersion) bool { return d.Release != version.Read().Release })
			})
			load.goOn()
		}

		restart(0, next)
		_, err := operator.FinalizeUpgrade(t.Context())
		wantError(t, err, "would shut out", addrs[1])
		restart(0, first) // the way back
		restart(0, next)
		restart(1, next)
		for dir, node := range datanodes {
			must(t, node.Close())
			load.goOn()
			datanodes[dir] = startDatanodeOf(t, addrs, dir, datanode.Options{})
		}
		finishUpgrade(t, addrs[1])
		upgradetest.CheckRewritten(t, storeOf(next), next, links)
		_, err = Start(t.Context(), c.ofVersion(first, storeOf(first)))
		wantError(t, err, ndbschema.ErrTooOld.Error(), fmt.Sprint("knows only version ", first))

		restart(0, last)
		restart(1, last)
		if got := finishUpgrade(t, addrs[0]); got.Schema != last || len(got.Namenodes) != 2 || got.Namenodes[0].Schema != last || len(got.Datanodes) != 4 {
			t.Errorf("the versions are %+v", got)
		}
		upgradetest.CheckRewritten(t, storeOf(last), last, links)
		load.goOn()
		load.finish()
		c.checkTables()
	})
}

func TestDfsadminFollowsAnUpgrade(t *testing.T) {
	store := ndbrules.New(1, ndbrules.Options{})
	c := newCluster(t, store)
	older, newer := c.start(nil), c.startWith(c.ofVersion(upgradetest.Next, store), nil)
	s := script.NewSession(t, newer.Addr())
	wantInfo := func(action string, fragments ...string) {
		t.Helper()
		wantError(t, errors.New(strings.ReplaceAll(s.Do("ask rollingUpgrade action:"+action), ": ", ":")), fragments...)
	}
	wantInfo("QUERY", "finalized:false", "finalize_time:0", "created_rollback_images:true")
	refusal := " -> IOException: that would shut out namenodes that are running: " + older.Addr()
	s.Run("ask upgradeStatus -> upgrade_finalized:false\n ask finalizeUpgrade" + refusal + "\n ask rollingUpgrade action:FINALIZE" + refusal)

	must(t, older.Close())
	wantInfo("FINALIZE", "finalized:true")
	s.Run(`ask upgradeStatus -> upgrade_finalized:true
		ask rollingUpgrade action:QUERY
		ask rollingUpgrade action:FINALIZE
		ask finalizeUpgrade`)
}

func TestANamenodeThatTheStoreLeavesBehindSaysSo(t *testing.T) {
	store := ndbrules.New(1, ndbrules.Options{})
	c := newClusterWith(t, store, map[string]string{"herdfs.namenode.heartbeat.interval": "20ms"})
	var cut atomic.Bool
	older := c.startWith(c.ofVersion(upgradetest.Real, storetest.Gated(store, func(context.Context, []dal.Step) error {
		if cut.Load() {
			return dal.ErrUnavailable
		}
		return nil
	})), map[string]string{"herdfs.namenode.heartbeat.timeout": "200ms"})
	cut.Store(true)
	newer := c.startWith(c.ofVersion(upgradetest.Next, store), nil)
	eventually(t, "the eviction", func() bool { return len(rows(c, ndbschema.Namenodes)) == 1 })
	finishUpgrade(t, newer.Addr())

	cut.Store(false)
	eventually(t, "the namenode to find out", func() bool { return older.parts.Member().View().Barred != nil })
	script.NewSession(t, older.Addr()).Run("mkdirs /late -> StandbyException: " + ndbschema.ErrTooOld.Error())
	// Not even work that holds no seat gets through.
	err := older.env.runner.Update(t.Context(), func(tx *dal.Tx) error {
		ndbschema.Counters.Put(tx, &ndbschema.Counter{Name: "late"})
		return nil
	})
	if members := rows(c, ndbschema.Namenodes); !errors.Is(err, ndbschema.ErrTooOld) || len(members) != 1 {
		t.Errorf("its write got %v, and the members are %v", err, members)
	}
}

func TestOnlyANamenodeUpgradesAStore(t *testing.T) {
	store := ndbrules.New(1, ndbrules.Options{})
	c := newCluster(t, store)
	opts := c.ofVersion(upgradetest.Next, store)
	if err := Format(t.Context(), opts); !errors.Is(err, ErrFormatted) {
		t.Errorf("formatting: %v", err)
	}
	env, err := openEnvironment(t.Context(), opts, false)
	must(t, err)
	if _, err := readCluster(t.Context(), env); !errors.Is(err, errNotUpgraded) {
		t.Errorf("reading: %v", err)
	}
	must(t, env.close())
	if got := rows(c, ndbschema.Versions)[0]; *got != *ndbschema.Current().Fresh() {
		t.Errorf("the version is %+v", got)
	}
}
