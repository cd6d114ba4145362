package namenode

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/load"
	"herdfs/internal/ndbrules"
	"herdfs/internal/storetest"
	"herdfs/ndbschema"
)

// backedUp returns a cluster, whose namenode has stopped, and a backup of it after some work.
func backedUp(t *testing.T, work func(*cluster, *Node)) (*cluster, string) {
	c := newClusterWith(t, ndbrules.New(storetest.Seed(t), ndbrules.Options{Layouts: ndbschema.Layouts()}), map[string]string{"herdfs.undelete.retention": "1d"})
	node := c.start(nil)
	must(t, goClientOf(t, node).MkdirAll("/dir/sub", 0o755))
	work(c, node)
	file := backUp(t, node)
	must(t, node.Close())
	return c, file
}

func TestRestoreRefuses(t *testing.T) {
	c, file := backedUp(t, func(*cluster, *Node) {})
	if err := Restore(t.Context(), c.opts, file); !errors.Is(err, ErrFormatted) {
		t.Errorf("restoring over a namespace: %v", err)
	}

	whole, err := os.ReadFile(file)
	must(t, err)
	must(t, os.WriteFile(file, whole[:strings.Index(string(whole), "sub")], 0o600))
	target := filepath.Join(t.TempDir(), "store")
	err = Restore(t.Context(), Options{Log: quietLog(), Settings: map[string]string{keyStore: target}}, file)
	if _, made := os.Stat(target); err == nil || !strings.Contains(err.Error(), "in the table inodes") || made == nil {
		t.Errorf("restoring half a backup: %v; the store: %v", err, made)
	}
}

func TestABackupRefusesTheNextSchema(t *testing.T) {
	c := newCluster(t, ndbrules.New(1, ndbrules.Options{}))
	node := c.start(nil)
	must(t, c.runner.Update(t.Context(), func(tx *dal.Tx) error {
		version, err := ndbschema.Versions.Get(tx, ndbschema.Only)
		if err == nil {
			version.Version++
			ndbschema.Versions.Put(tx, version)
		}
		return err
	}))
	if _, err := tryBackUp(t, node); err == nil || !strings.Contains(err.Error(), "backs up only version") {
		t.Errorf("backing up tables that it cannot see: %v", err)
	}
}

func TestRestoreIsResumedAfterAFailureAnywhere(t *testing.T) {
	c, file := backedUp(t, func(_ *cluster, node *Node) { must(t, goClientOf(t, node).RemoveAll("/dir/sub")) })
	for trips, unfinished := int64(0), 0; ; trips += 1 + trips/4 {
		target, store := c.emptyLike()
		failing, left := target.opts, new(atomic.Int64)
		left.Store(trips)
		failing.Store = storetest.Gated(store, func(context.Context, []dal.Step) error {
			if left.Add(-1) < 0 {
				return errors.New("the power is cut")
			}
			return nil
		})
		if Restore(t.Context(), failing, file) == nil {
			if unfinished == 0 {
				t.Error("no restore was cut off half way")
			}
			return
		}
		if _, err := Start(t.Context(), target.opts); errors.Is(err, load.ErrUnfinished) {
			unfinished++
		} else if !errors.Is(err, ErrNotFormatted) {
			t.Fatalf("starting after %d trips: %v", trips, err)
		}
		c.advance(time.Minute)
		must(t, Restore(t.Context(), target.opts, file))
		target.checkTables()
	}
}

func TestRestoreLeavesTheOldTimelineBehind(t *testing.T) {
	const later = 30 * 24 * time.Hour
	var highEpoch int64
	var kept ndbschema.Kept
	c, file := backedUp(t, func(c *cluster, node *Node) {
		must(t, goClientOf(t, node).RemoveAll("/dir/sub"))
		eventually(t, "the tree to be counted", func() bool { kept = *rows(c, ndbschema.KeptTrees)[0]; return kept.Counted() })
		highEpoch = time.Now().Add(10 * later).UnixMilli()
		self := rows(c, ndbschema.Namenodes)[0].ID
		must(t, c.runner.Update(t.Context(), func(tx *dal.Tx) error {
			dir, err := ndbschema.Inodes.Get(tx, ndbschema.InodeKey{Parent: ndbschema.RootID, Name: ndbschema.NameOf("dir")})
			if err != nil {
				return err
			}
			dir.Frozen, dir.Version = true, dir.Version+1
			ndbschema.Inodes.Put(tx, dir)
			ndbschema.Freezes.Put(tx, &ndbschema.Freeze{Inode: dir.ID, Namenode: self})
			ndbschema.Ownerships.Put(tx, &ndbschema.Ownership{Datanode: 1, Namenode: self, Epoch: highEpoch})
			ndbschema.Deletions.Put(tx, &ndbschema.Deletion{DeletionKey: ndbschema.DeletionKey{Datanode: 1, BlockID: 1}})
			return nil
		}))
	})
	for range 3 { // Each takes a range of ids.
		must(t, c.start(nil).Close())
	}
	next := func(c *cluster, name string) int64 {
		counter, err := dal.View(t.Context(), c.runner, func(tx *dal.Tx) (*ndbschema.Counter, error) { return ndbschema.Counters.Get(tx, name) })
		must(t, err)
		return counter.Next
	}

	// The second restore must also pass what was issued after the first.
	for earlier, round := c, int64(1); round <= 2; round++ {
		c.advance(later)
		restored, _ := c.emptyLike()
		must(t, Restore(t.Context(), restored.opts, file))
		for _, name := range []string{"inode", "block"} {
			if got, issued := next(restored, name), next(earlier, name); got < issued {
				t.Errorf("%s ids resume at %d, and up to %d have been issued", name, got, issued)
			}
		}
		if rows(restored, ndbschema.Clusters)[0].Is(*rows(earlier, ndbschema.Clusters)[0]) {
			t.Error("a namenode from before the restore would go on serving")
		}
		if call := rows(restored, ndbschema.RollCalls)[0]; call.Stage != ndbschema.Calling || call.Epoch < highEpoch+round*later.Milliseconds() {
			t.Errorf("the roll call is %+v, after the epoch %d", call, highEpoch)
		}
		if n := len(rows(restored, ndbschema.Deletions)) + len(rows(restored, ndbschema.Namenodes)) + len(rows(restored, ndbschema.Seats)) + len(rows(restored, ndbschema.Ownerships)); n > 0 {
			t.Errorf("%d orders, members or owners have come back", n)
		}
		if got := rows(restored, ndbschema.KeptTrees)[0].ExpiresAt; got < kept.ExpiresAt+round*later.Milliseconds() {
			t.Errorf("what was kept until %d is now kept until %d", kept.ExpiresAt, got)
		}
		must(t, goClientOf(t, restored.start(nil)).Mkdir("/dir/thawed", 0o755))
		restored.checkTables()
		earlier = restored
	}
}
