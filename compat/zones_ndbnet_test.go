//go:build compat

package compat_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/clitest"
	"herdfs/internal/ndbconfig"
	"herdfs/internal/ndbtest"
	"herdfs/internal/stores"
	"herdfs/internal/zonenet"
	"herdfs/ndbschema"
)

// An ndbNetwork is two zones of NDB and their arbitrator, on a private network.
type ndbNetwork struct {
	*zonenet.Network
	ndb *ndbtest.Cluster
}

// TestZonesNDBNetwork drives the store alone, and watches what passes between zones.
func TestZonesNDBNetwork(t *testing.T) {
	n := ndbNetwork{Network: zonenet.ForTest(t)}
	n.ndb = ndbtest.ForTest(t, ndbtest.Options{
		Zones: []string{"a", "b"}, Arbitrator: "c",
		Host: func(zone string) (ndbtest.Host, error) { return n.AddHost(zone) },
	})
	t.Run("reads stay in their zone", n.testReads)
	t.Run("a zone is cut off", n.testCut)
}

// open returns a runner in one zone, which prefers the SQL node of a zone.
func (n ndbNetwork) open(t *testing.T, in, preferring string) *dal.Runner {
	t.Helper()
	host, err := n.AddHost(in)
	must(t, err)
	layouts := append(dal.Layouts(), ndbschema.Counters.Layout(), ndbschema.Symlinks.Layout())
	store, err := stores.Open(t.Context(), n.ndb.StoreURL("herdfs"), layouts, stores.Options{Dial: host.Dial, Zone: preferring})
	must(t, err)
	runner := dal.NewRunner(store, dal.Options{})
	t.Cleanup(func() {
		runner.Close()
		must(t, store.Close())
	})
	must(t, store.CreateTables(t.Context()))
	return runner
}

// testReads reads one row from both zones, of which only one has its primary replica.
func (n ndbNetwork) testReads(t *testing.T) {
	const reads = 1000
	link := ndbschema.Symlink{Inode: 1, Target: strings.Repeat("x", ndbschema.MaxLinkTarget)}
	for _, zone := range []string{"a", "b"} {
		runner := n.open(t, zone, zone)
		must(t, runner.Update(t.Context(), func(tx *dal.Tx) error {
			ndbschema.Symlinks.Put(tx, &link)
			return nil
		}))
		before := n.Traffic()
		for range reads {
			got, err := dal.View(t.Context(), runner, func(tx *dal.Tx) (*ndbschema.Symlink, error) { return ndbschema.Symlinks.Get(tx, link.Inode) })
			if err != nil || got == nil || *got != link {
				t.Fatalf("the row was not read back: %v", err)
			}
		}
		read, crossed := int64(reads*len(link.Target)), n.Traffic().Since(before).Sum(func(zonenet.Flow) bool { return true })
		if t.Logf("%s read %d bytes, while %d crossed zones", zone, read, crossed); crossed > read/10 {
			t.Error("reads left their zone")
		}
	}
}

// testCut leaves it to the arbitrator which half lives. A runner in that half has been
// using the other's SQL node.
func (n ndbNetwork) testCut(t *testing.T) {
	inside, outside := n.open(t, "a", "a"), n.open(t, "b", "a")
	must(t, raiseCounter(t, inside, 1))
	must(t, raiseCounter(t, outside, 2))

	n.Cut("a")
	cut := time.Now()
	refusal := inBackground(func() error {
		err := raiseCounter(t, inside, 3)
		t.Logf("after %v, a write inside the zone: %v", since(cut), err)
		return err
	})
	clitest.Eventually(t, func() error { return raiseCounter(t, outside, 3) })
	t.Logf("after %v, a write outside the zone succeeded", since(cut))
	if err := <-refusal; !errors.Is(err, dal.ErrUnavailable) && !errors.Is(err, dal.ErrCommitUnknown) {
		t.Errorf("a write inside the zone gave %v", err)
	}
	clitest.Eventually(t, func() error {
		if len(n.ndb.PIDs("a", ndbconfig.Data)) > 0 {
			return errors.New("the data node that is cut off has not shut down")
		}
		return nil
	})

	n.Mend("a")
	must(t, n.ndb.Restart(t.Context(), "a"))
	n.ndb.Kill("b")
	clitest.Eventually(t, func() error { return raiseCounter(t, inside, 4) })
}

// raiseCounter takes a row to n from the number before. It may be repeated.
func raiseCounter(t *testing.T, runner *dal.Runner, n int64) error {
	return runner.Update(t.Context(), func(tx *dal.Tx) error {
		row := ndbschema.Counter{Name: "test"}
		if _, err := ndbschema.Counters.GetInto(tx, row.Name, &row); err != nil {
			return err
		}
		if row.Next != n-1 && row.Next != n {
			return fmt.Errorf("the counter is at %d, want %d", row.Next, n-1)
		}
		row.Next = n
		ndbschema.Counters.Put(tx, &row)
		return nil
	})
}
