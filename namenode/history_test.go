package namenode

import (
	"flag"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/history"
	"herdfs/internal/ndbrules"
	"herdfs/internal/stores"
	"herdfs/internal/storetest"
	"herdfs/ndbschema"
)

var historyRounds = flag.Int("rounds", 6, "how many histories TestHistories makes of each race, at least")

const (
	// extraRounds is how many more histories a race gets to show every outcome.
	extraRounds = 600
	// roundsAtOnce run side by side, so that batches hold unrelated calls.
	roundsAtOnce = 3
	checkTimeout = time.Minute
)

func TestHistories(t *testing.T) {
	t.Run("embedded", func(t *testing.T) {
		c := newCluster(t, openStore(t, t.TempDir()))
		c.runRaces(true, history.Linearizable, storetest.Seed(t))
	})
	t.Run("ndbrules", func(t *testing.T) {
		seed := storetest.Seed(t)
		newCluster(t, unrulyStore(t, seed)).runRaces(false, history.OnNDB, seed)
	})
	t.Run("mysql", func(t *testing.T) {
		promise := history.Linearizable
		if storetest.Server(t).Engine() == "NDB" {
			promise = history.OnNDB
		}
		url := storetest.Database(t, ndbschema.Layouts())
		c := newCluster(t, openStore(t, url))
		c.opts.Store, c.opts.Settings["herdfs.store"] = nil, url // Each namenode connects for itself.
		c.runRaces(false, promise, storetest.Seed(t))
	})
}

func openStore(t *testing.T, spec string) dal.Store {
	store, err := stores.Open(t.Context(), spec, ndbschema.Layouts(), stores.Options{Log: quietLog(), CacheSize: 8 << 20})
	must(t, err)
	t.Cleanup(func() { must(t, store.Close()) })
	return store
}

// unrulyStore has every fault, and now and then stalls a commit that is half shown
// for as long as several calls take.
func unrulyStore(t *testing.T, seed uint64) dal.Store {
	var mu sync.Mutex
	random := rand.New(rand.NewPCG(seed, 1))
	store := ndbrules.New(seed, ndbrules.Options{
		Layouts: ndbschema.Layouts(), UnknownRate: 0.1, LockTimeout: 30 * time.Millisecond, IdleTimeout: 30 * time.Millisecond,
		AfterRow: func(dal.Key) {
			mu.Lock()
			stall := random.IntN(8) == 0
			length := time.Duration(random.Int64N(int64(3 * time.Millisecond)))
			mu.Unlock()
			if stall {
				time.Sleep(length)
			}
		},
	})
	t.Cleanup(func() { must(t, store.Close()) })
	return store
}

// startThree starts namenodes, which share an open store if beside is set. Two
// take the subtree protocol for any subtree, and one only for a large one.
func (c *cluster) startThree(beside bool) (addrs []string) {
	for _, inlineLimit := range []string{"0", "1000", "0"} {
		node := c.start(map[string]string{
			"herdfs.namenode.subtree.inline.limit": inlineLimit,
			// A busy machine must not pass for a namenode that is cut off.
			"herdfs.namenode.heartbeat.timeout": "1m",
		})
		if addrs = append(addrs, node.Addr()); beside {
			c.opts.Beside = node
		}
	}
	return addrs
}

func (c *cluster) runRaces(beside bool, promise history.Promise, seed uint64) {
	clients := history.Connect(c.t, promise, c.startThree(beside)...)
	for i, race := range history.Races() {
		c.t.Run(race.Name, func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, uint64(i)))
			tables := &cluster{t: t, runner: c.runner}
			seen, rounds, calls := map[string]int{}, 0, 0
			unseen := func(outcome string) bool { return seen[outcome] == 0 }
			for !t.Failed() && (rounds < *historyRounds || slices.ContainsFunc(race.Outcomes, unseen)) {
				if rounds > *historyRounds+extraRounds {
					t.Fatalf("%d histories, and those with overlap ended %v; want each of %q", rounds, seen, race.Outcomes)
				}
				for _, round := range runAtOnce(clients, race, random) {
					if err := history.Check(round.History, promise, checkTimeout); err != nil {
						t.Errorf("HERDFS_TEST_SEED=%d, history %d: %v", seed, rounds, err)
					}
					if rounds, calls = rounds+1, calls+len(round.History); round.Overlapped {
						seen[round.Outcome]++
					}
				}
				tables.checkTables()
				clients.Clear()
			}
			t.Logf("%d histories of %d calls; those with overlap ended %v", rounds, calls, seen)
		})
	}
	c.checkTables()
}

func runAtOnce(clients *history.Cluster, race history.Race, random *rand.Rand) (rounds [roundsAtOnce]history.Round) {
	var running sync.WaitGroup
	for i := range rounds {
		seed := random.Uint64()
		running.Go(func() { rounds[i] = clients.Run(race, seed) })
	}
	running.Wait()
	return rounds
}
