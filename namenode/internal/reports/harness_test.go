package reports

import (
	"context"
	"maps"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"herdfs/dal"
	"herdfs/internal/blocklist"
	"herdfs/internal/buckets"
	"herdfs/internal/storetest"
	"herdfs/namenode/internal/blocks"
	"herdfs/namenode/internal/chore"
	"herdfs/ndbschema"
)

func TestMain(m *testing.M) { storetest.Main(m) }

const (
	bucketCount = 10
	epoch       = 7
	day         = 24 * time.Hour
)

// A volume is one storage, and a recorder that hears of it.
type volume struct {
	*Recorder
	t       *testing.T
	store   dal.Store
	storage ndbschema.Storage
	held    map[int64]blocklist.Replica
	clock   time.Time
	// trap, if set, sees each read of the store.
	trap atomic.Pointer[func([]dal.Step)]
}

// eachVolume runs a test on each kind of store, with a storage that has reported blocks 1 to n.
func eachVolume(t *testing.T, n int64, test func(t *testing.T, v *volume)) {
	storetest.Each(t, ndbschema.Layouts(), func(t *testing.T, store dal.Store) {
		v := &volume{t: t, store: store, held: map[int64]blocklist.Replica{}, clock: time.Now()}
		v.Recorder = v.newRecorder(storetest.Gated(store, func(_ context.Context, steps []dal.Step) error {
			if trap := v.trap.Load(); trap != nil {
				(*trap)(steps)
			}
			return nil
		}))
		v.storage = ndbschema.Storage{StorageKey: ndbschema.StorageKey{Datanode: 1, UUID: "DS-1"}, ID: 3}
		v.write(func(tx *dal.Tx) { ndbschema.Storages.Insert(tx, &v.storage) })
		for id := range n {
			v.held[id+1] = blocklist.Replica{ID: id + 1, Length: 9, Stamp: 1001}
		}
		v.report()
		test(t, v)
	})
}

func (v *volume) newRecorder(store dal.Store) *Recorder {
	runner := dal.NewRunner(store, dal.Options{})
	v.t.Cleanup(runner.Close)
	spec := buckets.Default
	spec.Buckets = bucketCount
	scheme, err := buckets.New(spec)
	must(v.t, err)
	return NewRecorder(runner, Ledger{scheme}, func() time.Time { return v.clock }, day, new(blocks.Arrivals), chore.NewBell())
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (v *volume) write(change func(*dal.Tx)) {
	v.t.Helper()
	must(v.t, v.runner.Update(v.t.Context(), func(tx *dal.Tx) error { change(tx); return nil }))
}

func rows[K, R any](v *volume, table *dal.Table[K, R]) (all []*R) {
	v.t.Helper()
	for row, err := range table.All(v.t.Context(), v.runner) {
		must(v.t, err)
		all = append(all, row)
	}
	return all
}

func (v *volume) row() *ndbschema.Storage { return rows(v, ndbschema.Storages)[0] }

func (v *volume) list() []blocklist.Replica { return slices.Collect(maps.Values(v.held)) }

// begin sends the hashes.
func (v *volume) begin() *Comparison {
	v.t.Helper()
	hashes := v.NewHashes()
	for _, r := range v.held {
		hashes.Add(r)
	}
	c, err := v.Compare(v.t.Context(), v.storage, epoch, hashes)
	must(v.t, err)
	return c
}

func (v *volume) send(c *Comparison, named ...int) error {
	held := slices.DeleteFunc(v.list(), func(r blocklist.Replica) bool { return !slices.Contains(named, v.Bucket(r.ID)) })
	return v.Reconcile(v.t.Context(), c, named, held)
}

// report makes a whole hash report, and checks that the store then agrees.
func (v *volume) report() Tally {
	v.t.Helper()
	c := v.begin()
	for named := range slices.Chunk(slices.Clone(c.Wanted), 4) {
		must(v.t, v.send(c, named...))
	}
	if stored := v.stored(); !maps.Equal(stored, v.held) {
		v.t.Errorf("the store has %v, want %v", stored, v.held)
	}
	return c.Tally
}

// stored returns the reported replicas, having checked the hashes against them.
func (v *volume) stored() map[int64]blocklist.Replica {
	v.t.Helper()
	stored, recount, counts := map[int64]blocklist.Replica{}, v.NewHashes(), map[int64]int64{}
	for _, row := range rows(v, ndbschema.ReportedReplicas) {
		stored[row.BlockID] = replicaOf(row)
		recount.Add(replicaOf(row))
		counts[row.Bucket]++
	}
	hashes := rows(v, ndbschema.BucketHashes)
	for _, row := range hashes {
		if row.Hash != recount.Sum(int(row.Bucket)) || row.Replicas != counts[row.Bucket] {
			v.t.Errorf("%+v differs from a recount", row)
		}
	}
	if len(hashes) != len(counts) {
		v.t.Errorf("%d buckets have replicas, and %d a hash", len(counts), len(hashes))
	}
	return stored
}

// onRead calls see with each step that reads a table.
func (v *volume) onRead(table *dal.Layout, see func(dal.Step)) {
	v.trap.Store(new(func(steps []dal.Step) {
		for _, step := range steps {
			key := step.Range.Prefix
			if len(step.Keys) > 0 {
				key = step.Keys[0]
			}
			if key.Table() == table.ID {
				see(step)
			}
		}
	}))
}
