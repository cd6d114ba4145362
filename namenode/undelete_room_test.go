package namenode

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/dal/embedded"
	"herdfs/internal/ndbrules"
	"herdfs/internal/script"
	"herdfs/ndbschema"
)

func TestKeptTreesGiveWayOnDatanodes(t *testing.T) {
	t.Parallel()
	// A volume's headroom is then one default block.
	const headroom = 2 << 20
	settings := keeping()
	settings["herdfs.undelete.headroom"], settings["dfs.blocksize"] = "0", fmt.Sprint(headroom)
	eachWard(t, settings, func(t *testing.T, w *ward) {
		w.join("dn1", "cold1")
		w.Run(`
			touch /1-empty
			mkdirs /2-cold
			setpolicy /2-cold COLD
			write /2-cold/f c1+1048576 replication=1
			write /3/f b3+1048576 replication=1
			write /4 b4+1048576 replication=1
			write /5 b5+1048576 replication=1
			write /6 b6+1048576 replication=1
			create /new replication=1
		`)
		for _, path := range []string{"/1-empty", "/2-cold", "/3", "/4", "/5", "/6"} {
			w.Run("delete " + path + " recursive=true")
			w.advance(time.Second)
		}
		w.awaitCounted(6)
		// orderedAt has dn1 say how much is free, until it has been told to delete some blocks.
		orderedAt := func(free int, blocks ...string) {
			t.Helper()
			var orders string
			eventually(t, fmt.Sprint("orders for ", blocks), func() bool {
				orders += w.Do(fmt.Sprint("heartbeat dn1 free=", free))
				return strings.Count(orders, "invalidate") >= len(blocks)
			})
			for _, block := range blocks {
				if !strings.Contains(orders, "invalidate:"+block) {
					t.Fatalf("got the orders %s, want them for %v", strings.ReplaceAll(orders, "[]", ""), blocks)
				}
			}
		}

		orderedAt(5, "b3", "b4")
		w.await("addblock /new", "NotReplicatedYetException: Deleted files are giving way. The block could only be written to 0 of the 1 minReplication nodes. "+
			"There are 2 datanode(s) running and 0 node(s) are excluded in this operation; "+
			"any others are leaving service, or have no volume with 1048576 bytes free that the storage policy HOT allows.")
		// However many rounds pass, room that is on its way is not made again.
		for i := range 3 {
			w.Run(fmt.Sprintf("heartbeat dn1 free=5 -> []\n touch /tick%d\n delete /tick%[1]d", i))
			w.awaitCounted(int64(5 + i))
		}
		w.Run("report dn1 DELETED b3\n report dn1 DELETED b4\n kept /5 -> [/5]")

		// Writers have taken a byte too many of it.
		orderedAt(headroom-1, "b5")
		w.Run(fmt.Sprintf("heartbeat dn1 free=%d -> []\n report dn1 DELETED b5\n addblock /new name=n1 -> n1@0+0:dn1", headroom))
		w.Run("kept / -> [/1-empty /2-cold /6 /tick0 /tick1 /tick2]")
		if got := w.keptTotal().GivenUp; got != 3 {
			t.Errorf("%d are on record as given up, want 3", got)
		}
	})
}

func TestAFullClusterThatKeepsNothingRefusesAtOnce(t *testing.T) {
	t.Parallel()
	w := newWard(newCluster(t, ndbrules.New(1, ndbrules.Options{})), keeping())
	w.Run("register dn1 free=5\n create /f\n addblock /f -> IOException: The block could only be written to 0")
}

// A gaugedStore is as full as a test says.
type gaugedStore struct {
	dal.LocalStore
	full *atomic.Bool
}

func (s gaugedStore) Free() (int64, error) {
	if s.full.Load() {
		return 0, nil
	}
	return 1 << 40, nil
}

func (gaugedStore) Close() error { return nil }

func TestKeptTreesGiveWayInAFullStore(t *testing.T) {
	t.Parallel()
	store, err := embedded.Open(t.TempDir(), ndbschema.Layouts(), embedded.Options{CacheSize: 8 << 20})
	must(t, err)
	t.Cleanup(func() { must(t, store.Close()) })
	c, full := newCluster(t, store), new(atomic.Bool)
	c.opts.Store = gaugedStore{store, full}
	settings := keeping()
	settings[keyRetention] = "1000d"
	s := script.NewSession(t, c.start(settings).Addr())
	for _, name := range []string{"/a", "/b", "/c"} {
		s.Run("mkdirs " + name + "{/d*599}")
	}
	s.Run("delete /a recursive=true")
	c.advance(time.Second)
	s.Run("delete /b recursive=true")
	c.advance(time.Second)

	full.Store(true)
	eventually(t, "the store to be full", func() bool { return strings.HasPrefix(s.Do("mkdirs /"), refusedAsFull) })
	s.Run("delete /c recursive=true")
	c.awaitCounted(3)
	// After the first step the clock is left alone, so there is no second.
	eventually(t, "a step", func() bool {
		if c.keptTotal().GivenUp > 0 {
			return true
		}
		c.advance(time.Second)
		return false
	})
	s.Run("kept / -> [/c]\n restore /c\n stat /c -> dir 755 super:supergroup entries=1")
	full.Store(false)
	c.checkTables()
}

func TestKeptSmallFilesLeaveTheStoreAndAreNotLost(t *testing.T) {
	settings := map[string]string{keyRetention: "1h", "herdfs.smallfiles.memory.budget": "4000", "herdfs.undelete.headroom": "0.01"}
	eachDepot(t, settings, func(t *testing.T, d *depot) {
		old, newer := d.deposit("/old/f", 1000), d.deposit("/newer/f", 1000)
		d.run("delete /old recursive=true")
		d.advance(time.Second)
		d.run("delete /newer recursive=true")
		d.deposit("/live1", 1000)
		d.deposit("/live2", 1000)
		eventually(t, "a file to leave", func() bool { return d.standing().GetMemory().GetFiles() == 3 })
		d.run("restore /old\n restore /newer")
		d.wantTiers("/old/f", onDatanodes)
		d.wantTiers("/newer/f", inMemory)
		d.want("/old/f", old)
		d.want("/newer/f", newer)
		d.deposit("/live3", 10)
	})
}

func TestKeptSmallFilesGiveWayWhereThereAreNoDatanodes(t *testing.T) {
	t.Parallel()
	d := newDepot(newCluster(t, ndbrules.New(1, ndbrules.Options{})), map[string]string{keyRetention: "1h", "herdfs.smallfiles.memory.budget": "3000"})
	d.node = d.start(nil)
	for path, size := range map[string]int{"/1-empty": 0, "/2": 1000, "/3": 1000} {
		d.deposit(path, size)
	}
	for _, path := range []string{"/1-empty", "/2", "/3"} {
		d.run("delete " + path)
		d.advance(time.Second)
	}
	d.deposit("/live", 1000)
	eventually(t, "a file to go", func() bool { return d.standing().GetMemory().GetFiles() == 2 })
	d.run("kept / -> [/1-empty /3]")
	d.close()
	d.checkTables()
}
