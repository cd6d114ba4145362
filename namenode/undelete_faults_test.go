package namenode

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/admin"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/internal/ndbrules"
	"herdfs/internal/script"
	"herdfs/internal/storetest"
	"herdfs/ndbschema"
)

// The namenode stops at each of its trips to the store in turn, and the call is resent to another.
func TestARestoreThatIsCutShortIsFinishedByItsResend(t *testing.T) {
	t.Parallel()
	store := ndbrules.New(1, ndbrules.Options{Layouts: ndbschema.Layouts()})
	c := newClusterWith(t, store, map[string]string{keyRetention: "1h", "herdfs.namenode.subtree.inline.limit": "0"})
	survivor := script.NewSession(t, c.start(nil).Addr())
	survivor.Run("touch /q/t/f\n setquota /q names=9")
	for trips, finished := int64(0), false; !finished; trips++ {
		survivor.Run("delete /q/t recursive=true\n kept / -> [/q/t]")
		var left atomic.Int64
		left.Store(1 << 60)
		opts := c.opts
		opts.Store = storetest.Gated(store, func(context.Context, []dal.Step) error {
			if left.Add(-1) < 0 {
				return errors.New("the namenode has stopped")
			}
			return nil
		})
		node, victim := c.startWith(opts, nil), survivor.Fork()
		victim.Connect(node.Addr())
		restore := fmt.Sprintf("restore /q/t look=false call=c%d", trips)
		left.Store(trips)
		finished = victim.Do(restore) == "ok"

		if state := survivor.Do("kept /") + " " + survivor.Do("usage /q"); state != "[/q/t] names=1/9 space=0/-1" && state != "[] names=3/9 space=0/-1" {
			t.Fatalf("after %d trips, what is kept and used is %s", trips, state)
		}
		survivor.Run(restore + "\n usage /q -> names=3/9 space=0/-1\n closed /q/t/f")
		left.Store(1 << 60)
		must(t, node.Close())
		if t.Failed() || trips == 1000 {
			t.Fatalf("stopped after %d trips", trips)
		}
	}
	c.checkTables()
}

func TestATreeThatCannotBeCountedStillExpires(t *testing.T) {
	t.Parallel()
	settings := keeping()
	settings[keyRetention] = "4m"
	eachWard(t, settings, func(t *testing.T, w *ward) {
		w.join("dn1")
		w.Run("create /bad/f replication=1\n addblock /bad/f name=b1 -> b1@0+0:dn1\n touch /good")
		for b, err := range ndbschema.Blocks.All(t.Context(), w.runner) {
			must(t, err)
			alter(&depot{cluster: w.cluster}, ndbschema.Blocks, b.BlockKey, func(b *ndbschema.Block) { b.Stamp-- })
		}
		w.Run("delete /bad recursive=true\n delete /good")
		w.awaitCounted(1)
		w.Run("restore /bad -> IOException")
		w.pass(4 * time.Minute)
		w.await("kept /", "[]")
		w.awaitReclaimed()
	})
}

func TestManyKeptEntriesAreReadOnlyWhenAskedFor(t *testing.T) {
	t.Parallel()
	const entries = 17_000 // more than one call examines
	store := ndbrules.New(1, ndbrules.Options{Layouts: ndbschema.Layouts()})
	c := newClusterWith(t, store, keeping())
	for first := int64(0); first < entries; first += 1000 {
		must(t, c.runner.Update(t.Context(), func(tx *dal.Tx) error {
			for i := first; i < first+1000; i++ {
				kept := &ndbschema.Kept{KeptKey: ndbschema.KeptKey{DeletedAt: i, Inode: i + 1}, ExpiresAt: 1 << 50, Type: ndbschema.TypeFile, Path: fmt.Sprint("/f", i)}
				kept.Names = 1
				ndbschema.KeptTrees.Insert(tx, kept)
				ndbschema.KeptChecks.Insert(tx, new(kept.Check()))
			}
			return nil
		}))
	}
	var rounds, strays atomic.Int64
	c.opts.Store = storetest.Gated(store, func(_ context.Context, steps []dal.Step) error {
		for _, step := range steps {
			switch r := step.Range; {
			case r.Prefix == ndbschema.KeptChecks.Layout().Prefix() && r.After == "" && r.Limit < 100:
				rounds.Add(1)
			case r.Prefix == ndbschema.KeptChecks.Layout().Prefix(), r.Prefix == ndbschema.KeptTrees.Layout().Prefix():
				strays.Add(1)
			}
		}
		return nil
	})
	node := c.start(nil)
	eventually(t, "a few rounds", func() bool { return rounds.Load() >= 5 })
	if n := strays.Load(); n > 0 {
		t.Errorf("an idle namenode has read %d pages besides the head of the queue", n)
	}

	last := fmt.Sprint("/f", entries-1)
	rpc, err := (&depot{cluster: c, node: node}).dial(hdfspb.OperatorProtocol)
	must(t, err)
	defer rpc.Close()
	page := new(hdfspb.ListKeptResponse)
	if must(t, rpc.Call(t.Context(), "listKept", &hdfspb.ListKeptRequest{Path: &last}, page)); len(page.GetEntries()) > 0 || page.Next == nil {
		t.Errorf("one call has read them all: %v", page)
	}
	client := operator(t, config.UserName(), node.Addr())
	for name, want := range map[string]int{last: 1, "/": entries} {
		list, err := client.ListKept(t.Context(), admin.KeptFilter{Name: name}, "", 0)
		if must(t, err); len(list.Entries) != want || list.Entries[want-1].Path != last {
			t.Errorf("%s has %d entries, want %d", name, len(list.Entries), want)
		}
	}
}

func TestNoUserCanCallAKeptBlockBad(t *testing.T) {
	g := startGuarded(t, map[string]string{keyRetention: "1h"})
	g.Run("register dn1\n write /f b1+10 replication=1\n delete /f")
	if answer := g.Do("badblock b1 dn1 as=bob"); !strings.HasPrefix(answer, "AccessControlException") || strings.Contains(answer, "/f") {
		t.Errorf("bob is told %q", answer)
	}
}
