package namenode

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/ndbrules"
	"herdfs/ndbschema"
)

// A halfCommit is a store on which a test can stop a commit between two rows, as
// NDB may show it. The commit goes on when a reader asks for a lock.
type halfCommit struct {
	dal.Store
	early   atomic.Pointer[func(dal.Write) bool] // picks the rows that show first
	last    atomic.Pointer[dal.Key]              // the last of those
	stopped chan struct{}
	resume  chan struct{}
	resumed sync.Once
	paused  atomic.Bool
}

func newHalfCommit() *halfCommit {
	h := &halfCommit{stopped: make(chan struct{}), resume: make(chan struct{})}
	h.Store = ndbrules.New(1, ndbrules.Options{LockTimeout: time.Minute, Order: h.order, AfterRow: h.afterRow})
	return h
}

func (h *halfCommit) order(writes []dal.Write) {
	if early := h.early.Load(); early != nil && slices.ContainsFunc(writes, *early) {
		first := slices.DeleteFunc(slices.Clone(writes), func(w dal.Write) bool { return !(*early)(w) })
		copy(writes, slices.Concat(first, slices.DeleteFunc(slices.Clone(writes), *early)))
		h.early.Store(nil)
		h.last.Store(&first[len(first)-1].Key)
	}
}

func (h *halfCommit) afterRow(key dal.Key) {
	if last := h.last.Load(); last != nil && *last == key {
		h.last.Store(nil)
		h.paused.Store(true)
		close(h.stopped)
		<-h.resume
	}
}

func (h *halfCommit) release() { h.resumed.Do(func() { close(h.resume) }) }

func (h *halfCommit) Read(ctx context.Context, steps ...dal.Step) ([]dal.Result, error) {
	if h.paused.Load() && slices.ContainsFunc(steps, func(s dal.Step) bool { return s.Lock != dal.Unlocked }) {
		h.release()
	}
	return h.Store.Read(ctx, steps...)
}

func (h *halfCommit) Begin(ctx context.Context) (dal.Transaction, error) {
	if h.paused.Load() {
		h.release()
	}
	return h.Store.Begin(ctx)
}

func TestReadsDuringHalfACommit(t *testing.T) {
	of := func(layout *dal.Layout, actions ...dal.Action) func(dal.Write) bool {
		return func(w dal.Write) bool { return w.Key.Table() == layout.ID && slices.Contains(actions, w.Action) }
	}
	oldName, newName := of(ndbschema.Inodes.Layout(), dal.Delete), of(ndbschema.Inodes.Layout(), dal.Insert)
	guard := of(ndbschema.Directories.Layout(), dal.Replace, dal.Delete)
	butReplicas := func(w dal.Write) bool { return w.Key.Table() != ndbschema.Replicas.Layout().ID }
	const oneBlock = "register dn1\n create /d/f replication=1\n addblock /d/f name=b1 -> b1@0+0:dn1"

	for name, test := range map[string]struct {
		setup, change string
		early         func(dal.Write) bool
		read          string
	}{
		"a lookup finds the new name once the old is gone": {
			"touch /d/a", "rename /d/a /d/b", oldName,
			"stat /d/b -> file 644 super:supergroup size=0 replication=3",
		},
		"a listing does not miss both names": {"touch /d/a", "rename /d/a /d/b", oldName, `ls /d -> ["b"]`},
		"nor show both":                      {"touch /d/a", "rename /d/a /d/b", newName, `ls /d -> ["b"]`},
		"nor trust a guard that came early": {
			"touch /d/a", "rename /d/a /d/b", func(w dal.Write) bool { return guard(w) || oldName(w) }, `ls /d -> ["b"]`,
		},
		"a listing finds the new name once the old is gone": {
			"touch /d/a\n touch /e/x", "rename /d/a /e/b", oldName, `ls /e -> ["b" "x"]`,
		},
		"a listing has what a lookup would find": {"mkdirs /d", "mkdirs /d/e", newName, `ls /d -> ["e"]`},
		"a page of a large directory misses neither": {
			"touch /d/a\n touch /d/w\n touch /d/x\n touch /d/y\n touch /d/z", "rename /d/a /d/b",
			func(w dal.Write) bool { return guard(w) || oldName(w) }, `ls /d -> ["b" "w" "x" "y" ...]`,
		},
		"a new directory has its guard": {"mkdirs /d", "mkdirs /d/e", newName, "stat /d/e -> dir 755 super:supergroup entries=0"},
		"a directory without its guard is gone": {
			"mkdirs /d/e", "delete /d/e", of(ndbschema.Directories.Layout(), dal.Delete), "stat /d/e -> none",
		},
		"a new length does not come with the old blocks": {
			oneBlock, "fsync /d/f length=5", of(ndbschema.Inodes.Layout(), dal.Replace),
			"locations /d/f -> length=0 unknown@0+5:dn1 last=unknown incomplete open",
		},
		"a new stamp does not come with the old replicas": {
			oneBlock + "\n newstamp b1", "pipeline b1 nodes=dn1 length=5", butReplicas,
			"locations /d/f -> length=0 unknown@0+5:dn1 last=unknown incomplete open",
		},
		"nor a concat's blocks without theirs": {
			"register dn1\n touch /d/f\n write /d/g b1+5", "concat /d/f /d/g", butReplicas,
			"locations /d/f -> length=5 unknown@0+5:dn1 last=unknown",
		},
		"a block that is open again is not taken for corrupt": {
			"register dn1\n write /d/f b1+5", "append /d/f -> size=5 b1@0+5:dn1", of(ndbschema.Blocks.Layout(), dal.Replace),
			"locations /d/f -> length=0 unknown@0+5:dn1 last=unknown incomplete open",
		},
	} {
		t.Run(name, func(t *testing.T) {
			store := newHalfCommit()
			c := newCluster(t, store)
			writer, reader := c.session(), c.session()
			writer.Run(test.setup)
			reader.Run("register dn1\n mkdirs /elsewhere")

			store.early.Store(&test.early)
			var changing sync.WaitGroup
			changing.Go(func() { writer.Run(test.change) })
			<-store.stopped
			reader.Run(test.read)
			store.release()
			changing.Wait()
		})
	}
}
