package replicas

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	"herdfs/internal/blocklist"
	"herdfs/internal/buckets"
)

func newScheme(t testing.TB, spec buckets.Spec) *buckets.Scheme {
	scheme, err := buckets.New(spec)
	if err != nil {
		t.Fatal(err)
	}
	return scheme
}

func TestIndexAgreesWithAMapAndARecount(t *testing.T) {
	const volumes = 3
	for _, spec := range []buckets.Spec{buckets.Default, {Buckets: 7, Assignment: "scatter", Hash: "sha256", Combiner: "sum"}} {
		scheme, random := newScheme(t, spec), rand.New(rand.NewPCG(1, 2))
		x, follower, model := newIndex(scheme), newIndex(scheme), map[int64]entry{}
		for range 5 {
			lent, then := x.lend(), maps.Clone(model)
			for range 4000 {
				id := random.Int64N(6000) - 3000
				got, ok := x.get(id)
				if want, held := model[id]; got != want || ok != held {
					t.Fatalf("%s: block %d is %v, want %v", spec, id, got, want)
				}
				if random.IntN(3) == 0 {
					x.delete(id)
					delete(model, id)
					continue
				}
				model[id] = entry{length: random.Int64(), stamp: random.Int64(), volume: uint16(random.IntN(volumes)), state: blocklist.State(random.IntN(3))}
				x.set(id, model[id])
			}
			follower.catchUp(lent, x)
			sizes := map[uint16]int64{}
			for _, e := range model {
				sizes[e.volume]++
			}
			if !maps.Equal(x.sizes, sizes) || !maps.Equal(follower.sizes, sizes) {
				t.Fatalf("%s: the volumes have %v and %v replicas, want %v", spec, x.sizes, follower.sizes, sizes)
			}
			seen := map[int64]entry{}
			for b := range scheme.Buckets() {
				for r := range lent.bucket(b) {
					if seen[r.id] = r.entry; scheme.Bucket(r.id) != b {
						t.Fatalf("%s: block %d is in bucket %d", spec, r.id, b)
					}
				}
			}
			if !maps.Equal(seen, then) {
				t.Fatalf("%s: a snapshot changed after it was taken", spec)
			}
		}
		empty := newIndex(scheme)
		empty.cover(volumes)
		recount := empty.hashes
		for id, e := range model {
			recount[e.volume].Add(e.replica(id))
		}
		same := func(a, b *buckets.Hashes) bool { return bytes.Equal(a.Pack(), b.Pack()) }
		if !slices.EqualFunc(x.hashes, recount, same) || !slices.EqualFunc(follower.hashes, recount, same) {
			t.Errorf("%s: the hashes differ from a recount", spec)
		}
	}
}

// worstBytesPerReplica weighs an index as it fills to n replicas, and then as it
// empties at random, whenever it has at least a quarter of them.
func worstBytesPerReplica(t testing.TB, n, weighings int) (worst float64) {
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	order := rand.New(rand.NewPCG(1, 2)).Perm(n)
	before := heap()
	x := newIndex(newScheme(t, buckets.Default))
	weigh := func(held int) {
		if held >= n/4 && held%(n/weighings) == 0 {
			worst = max(worst, (heap()-before)/float64(held))
		}
	}
	for i := range n {
		x.set(int64(1<<30+i), entry{length: 1, stamp: 1, volume: uint16(i % 12)})
		weigh(i + 1)
	}
	for gone, i := range order[:n-n/4] {
		x.delete(int64(1<<30 + i))
		weigh(n - gone - 1)
	}
	runtime.KeepAlive(x)
	runtime.KeepAlive(order)
	if worst > 100 {
		t.Errorf("%.0f bytes a replica is over 100", worst)
	}
	return worst
}

func TestMemoryPerReplica(t *testing.T) { worstBytesPerReplica(t, 120_000, 12) }

// BenchmarkMemoryPerReplica covers every fill from half a million replicas to two.
func BenchmarkMemoryPerReplica(b *testing.B) {
	for b.Loop() {
		b.ReportMetric(worstBytesPerReplica(b, 2_000_000, 100), "B/replica")
	}
}

// BenchmarkMillion times what a pool of a million replicas does under its lock.
func BenchmarkMillion(b *testing.B) {
	const n = 1_000_000
	scheme, plain := newScheme(b, buckets.Default), newIndex(nil)
	for id := range int64(n) {
		plain.set(id, entry{length: 1, stamp: 1})
	}
	p := &Pool{index: plain}
	p.addShare(nil)
	p.UseScheme(scheme)
	for name, op := range map[string]func(){
		"Hashes":   func() { p.Hashes(func() {}) },
		"Snapshot": func() { p.Snapshot(nil) },
		"DeleteAndSet": func() {
			id := rand.Int64N(n)
			p.index.delete(id)
			p.index.set(id, entry{length: 1, stamp: 1})
		},
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				op()
			}
		})
	}
}
