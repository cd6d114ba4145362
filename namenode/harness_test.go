package namenode

import (
	"io"
	"maps"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/internal/script"
	"herdfs/internal/storetest"
	"herdfs/ndbschema"
)

func TestMain(m *testing.M) { storetest.Main(m) }

// A cluster is a formatted store, on which a test starts namenodes.
type cluster struct {
	t *testing.T
	// runner reads the tables behind the namenodes' backs.
	runner *dal.Runner
	opts   Options
	// skew is added to the namenodes' clocks.
	skew atomic.Int64
}

// eachCluster runs a test on each kind of store, and checks the tables afterwards.
func eachCluster(t *testing.T, test func(t *testing.T, c *cluster)) {
	storetest.Each(t, ndbschema.Layouts(), func(t *testing.T, store dal.Store) {
		c := newCluster(t, store)
		test(t, c)
		c.checkTables()
	})
}

func newCluster(t *testing.T, store dal.Store) *cluster { return newClusterWith(t, store, nil) }

// newClusterWith formats the store with some settings, which every namenode has too.
func newClusterWith(t *testing.T, store dal.Store, settings map[string]string) *cluster {
	c := clusterOn(t, store, settings)
	must(t, Format(t.Context(), c.opts))
	return c
}

// clusterOn leaves the store as it is.
func clusterOn(t *testing.T, store dal.Store, settings map[string]string) *cluster {
	c := &cluster{t: t, runner: dal.NewRunner(store, dal.Options{})}
	t.Cleanup(c.runner.Close)
	c.opts = Options{
		Log: quietLog(),
		Now: func() time.Time { return time.Now().Add(time.Duration(c.skew.Load())) },
		Settings: map[string]string{
			"dfs.namenode.rpc-address":   "127.0.0.1:0",
			"herdfs.namenode.drain.time": "0",
			// However slow the machine, only a namenode that a test means to lose is evicted.
			"herdfs.namenode.heartbeat.timeout": "1h",
			// Only a test that is about repair gets orders to copy.
			"dfs.namenode.redundancy.interval.seconds": "1h",
			// The datanodes that scripts play have no bytes to give.
			"herdfs.smallfiles.enabled": "false",
		},
		Store: lend(store),
	}
	maps.Copy(c.opts.Settings, settings)
	return c
}

func quietLog() *logrus.Logger {
	log := logrus.New()
	log.SetOutput(io.Discard)
	return log
}

// start starts a namenode, which runs until the test ends or closes it.
func (c *cluster) start(settings map[string]string) *Node {
	c.t.Helper()
	return c.startWith(c.opts, settings)
}

func (c *cluster) startWith(opts Options, settings map[string]string) *Node {
	c.t.Helper()
	opts.Settings = maps.Clone(opts.Settings)
	maps.Copy(opts.Settings, settings)
	node, err := Start(c.t.Context(), opts)
	must(c.t, err)
	c.t.Cleanup(func() { must(c.t, node.Close()) })
	return node
}

// session starts a namenode with the scripts' settings, and connects to it.
func (c *cluster) session() *script.Session {
	return script.NewSession(c.t, c.start(script.Settings()).Addr())
}

func (c *cluster) advance(d time.Duration) { c.skew.Add(int64(d)) }

// lend returns a store that its user cannot close.
func lend(store dal.Store) dal.Store {
	if local, ok := store.(dal.LocalStore); ok {
		return lentLocal{local}
	}
	return lent{store}
}

type (
	lent      struct{ dal.Store }
	lentLocal struct{ dal.LocalStore }
)

func (lent) Close() error      { return nil }
func (lentLocal) Close() error { return nil }

func (l lent) ShowsWholeCommits() bool { return storetest.ShowsWholeCommits(l.Store) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// eventually waits for a condition that background work brings about.
func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	poll := time.NewTicker(10 * time.Millisecond)
	defer poll.Stop()
	for timeout := time.After(2 * time.Minute); !holds(); {
		select {
		case <-poll.C:
		case <-timeout:
			t.Fatalf("still waiting for %s", what)
		}
	}
}

func rows[K, R any](c *cluster, table *dal.Table[K, R]) (all []*R) {
	c.t.Helper()
	for row, err := range table.All(c.t.Context(), c.runner) {
		must(c.t, err)
		all = append(all, row)
	}
	return all
}
