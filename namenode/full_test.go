package namenode

import (
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/dal/mysql"
	"herdfs/internal/ndbrules"
	"herdfs/internal/script"
	"herdfs/internal/storetest"
	"herdfs/ndbschema"
)

const refusedAsFull = "IOException: the metadata store is full"

// beforeFull leaves the closed file /f, and /open with the block b2.
const beforeFull = oneFile + `
	mkdirs /big call=early
	touch /big/one
	create /open replication=2
	addblock /open name=b2 -> b2@0+0:dn1,dn2
`

// whileFull is what every namenode of a full store answers after [beforeFull].
const whileFull = `
	create /new              -> ` + refusedAsFull + `
	mkdirs /new              -> ` + refusedAsFull + `
	rename /f /new           -> ` + refusedAsFull + `
	rename2 /f /new          -> ` + refusedAsFull + `
	chmod /f mode=600        -> ` + refusedAsFull + `
	stat /new                -> none
	mkdirs /big call=early   -> true
	ls /                     -> ["big" "f" "open"]
	locations /f             -> length=9 b1@0+9:dn1,dn2 last=b1
	heartbeat dn1            -> []
	renew
`

// closeAndDelete frees too little to end a shortage.
func closeAndDelete(t *testing.T, s *script.Session) {
	s.Run(`
		addblock /open previous=b2 length=9 name=b3 -> ` + refusedAsFull + `
		report dn1 RECEIVED b2 length=9
		complete /open last=b2 length=9
		delete /big/one
		delete /f
	`)
	for _, node := range []string{"dn1", "dn2"} {
		awaitOrders(t, s, node, "[invalidate:b1]")
		s.Run("report " + node + " DELETED b1")
	}
}

func TestAFullDatabaseCanBeReadAndEmptied(t *testing.T) {
	t.Run("ndbrules", func(t *testing.T) {
		store := ndbrules.New(1, ndbrules.Options{Layouts: ndbschema.Layouts()})
		t.Cleanup(func() { must(t, store.Close()) })
		fillAndEmpty(t, newCluster(t, store), 800_000, func() { store.SetCapacity(store.Used() + 1<<20) })
	})
	t.Run("mysql", func(t *testing.T) {
		if os.Getenv("HERDFS_TEST_FILL") != "true" {
			t.Skip("to fill a small database that nothing else uses, set HERDFS_TEST_STORE and HERDFS_TEST_FILL=true")
		}
		store, err := mysql.Open(t.Context(), storetest.Database(t, ndbschema.Layouts()), ndbschema.Layouts(), mysql.Options{})
		must(t, err)
		t.Cleanup(func() { must(t, store.Close()) })
		fillAndEmpty(t, newCluster(t, store), defaultReserve, func() {})
	})
}

// fillAndEmpty calls bound once the reserve is whole.
func fillAndEmpty(t *testing.T, c *cluster, reserve int, bound func()) {
	settings := map[string]string{"herdfs.store.reserve": strconv.Itoa(reserve)}
	first := c.start(settings)
	s := script.NewSession(t, first.Addr())
	s.Run(beforeFull)
	eventually(t, "the reserve", func() bool { return c.reserved() >= reserve })
	bound()

	made := fill(t, s)
	t.Logf("%d files went in; then: %s", made, s.Do("create /new"))
	s.Run(whileFull)

	// One namenode joins, and then takes over from the other.
	s.Connect(c.start(settings).Addr())
	must(t, first.Close())
	s.Run("register dn1\n register dn2" + whileFull)
	closeAndDelete(t, s)
	s.Run("create /new -> " + refusedAsFull)
	t.Logf("%d bytes of the reserve are left", c.reserved())

	began := time.Now()
	s.Run("delete /big recursive=true")
	eventually(t, "room", func() bool { return s.Do("touch /new") == "true" })
	t.Logf("writes were accepted %v after the delete", time.Since(began))
	eventually(t, "reclaiming", func() bool { return len(rows(c, ndbschema.Reclaims)) == 0 })
	t.Logf("reclaiming took %v", time.Since(began))
	s.Run("mkdirs /big\n touch /big/again\n" + `ls /big -> ["again"]`)
	if left := c.reserved(); left < reserve {
		t.Errorf("only %d bytes of the reserve are back", left)
	}
	c.checkTables()
}

// fill makes files in /big until the store is full, and returns their number.
func fill(t *testing.T, s *script.Session) int64 {
	const writers, most, perDirectory = 32, 1_000_000, 500
	var next, made atomic.Int64
	var all sync.WaitGroup
	for range writers {
		s := s.Fork()
		all.Go(func() {
			for i := next.Add(1); i <= most; i = next.Add(1) {
				if got := s.Do(fmt.Sprintf("touch /big/%d/{name*25}%d", i/perDirectory, i)); got != "true" {
					if !strings.HasPrefix(got, refusedAsFull) {
						t.Errorf("file %d: %s", i, got)
					}
					return
				}
				made.Add(1)
			}
		})
	}
	if all.Wait(); made.Load() == most {
		t.Fatalf("the store is not full after %d files", most)
	}
	return made.Load()
}

// reserved returns the bytes of padding in the store.
func (c *cluster) reserved() (size int) {
	padding := dal.Range{Prefix: dal.Layouts()[1].Prefix(), Limit: math.MaxInt32}
	results, err := c.opts.Store.Read(c.t.Context(), dal.Step{Range: padding})
	must(c.t, err)
	for _, entry := range results[0].Entries {
		size += len(entry.Row)
	}
	return size
}

func TestAFullDiskCanBeReadAndEmptied(t *testing.T) {
	c := &cluster{t: t, opts: Options{
		Log:      quietLog(),
		Settings: map[string]string{"dfs.namenode.rpc-address": "127.0.0.1:0", "herdfs.store": t.TempDir()},
	}}
	must(t, Format(t.Context(), c.opts))
	node := c.start(nil)
	s := script.NewSession(t, node.Addr())
	s.Run(beforeFull)
	must(t, node.Close())

	s.Connect(c.start(map[string]string{"dfs.namenode.resource.du.reserved": "1p"}).Addr())
	s.Run("register dn1\n register dn2" + whileFull)
	closeAndDelete(t, s)
	s.Run("delete /big recursive=true\n stat /big -> none\n create /new -> " + refusedAsFull + ": free ")
}
