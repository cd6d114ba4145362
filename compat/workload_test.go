//go:build compat

package compat_test

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"herdfs/internal/clitest"
)

// Every worker changes both directories, so namenodes contend for their locks.
const (
	draftsDir = "/drafts"
	keptDir   = "/kept"
	// keptFiles bounds the files that a worker has at once.
	keptFiles = 40
)

// A workload is Java clients that each write a file in a new directory, rename
// that into keptDir, list and read what they have there, and delete the oldest.
type workload struct {
	c        *haCluster
	workers  []*worker
	running  sync.WaitGroup
	stopping atomic.Bool
}

type worker struct {
	client   *javaClient
	prefix   string
	replicas int
	// fickle makes each step the first call of a new client.
	fickle bool
	rounds atomic.Int64
	failed atomic.Pointer[error]

	// These are the worker's own while it runs.
	kept    []string
	longest map[string]time.Duration // by step
}

// startWorkload returns once every worker is busy.
func (c *haCluster) startWorkload(java jvm) *workload {
	c.t.Helper()
	w := &workload{c: c}
	must(c.t, c.pin(c.namenodes[0]).mkdirs(keptDir))
	for i := range 4 {
		k := &worker{
			client: java.newClient(c.t), prefix: fmt.Sprintf("w%d-", i), replicas: c.replicas, fickle: i == 0,
			longest: make(map[string]time.Duration),
		}
		// The first round loads Java's classes, which is no pause of the cluster's.
		must(c.t, k.round())
		clear(k.longest)
		w.workers = append(w.workers, k)
	}
	c.t.Cleanup(w.stop)
	for _, k := range w.workers {
		w.running.Go(func() {
			for !w.stopping.Load() {
				if err := k.round(); err != nil {
					k.failed.Store(&err)
					return
				}
			}
		})
	}
	w.awaitProgress()
	return w
}

func (w *workload) stop() {
	w.stopping.Store(true)
	w.running.Wait()
}

// awaitProgress waits until every worker has done a few more rounds.
func (w *workload) awaitProgress() {
	t := w.c.t
	t.Helper()
	due := make(map[*worker]int64)
	for _, k := range w.workers {
		due[k] = k.rounds.Load() + 3
	}
	clitest.Eventually(t, func() error {
		w.wantNoError()
		if slices.ContainsFunc(w.workers, func(k *worker) bool { return k.rounds.Load() < due[k] }) {
			return errors.New("a client is stuck")
		}
		return nil
	})
}

func (w *workload) wantNoError() {
	w.c.t.Helper()
	for _, k := range w.workers {
		if err := k.failed.Load(); err != nil {
			w.c.t.Fatalf("a client saw an error: %v", *err)
		}
	}
}

// workloadContent returns a file's bytes from its name alone. One file in eight
// has a second block.
func workloadContent(name string) []byte {
	sum := int(crc32.ChecksumIEEE([]byte(name)))
	if sum%8 == 0 {
		return randomBytes(name, blockSize+1+sum%20_000)
	}
	return randomBytes(name, 1+sum%20_000)
}

func (k *worker) round() error {
	name := fmt.Sprintf("%s%06d", k.prefix, k.rounds.Load())
	draft, final, content := draftsDir+"/"+name, keptDir+"/"+name, workloadContent(name)
	k.kept = append(k.kept, name)
	type step struct {
		name string
		run  func() error
	}
	steps := []step{
		{"mkdirs", func() error { return k.client.expect("true", "mkdirs", draft) }},
		{"create", func() error { return k.client.create(draft+"/file", k.replicas) }},
		{stepClose, func() error { return k.client.finish(content) }},
		{"rename", func() error { return k.client.expect("true", "rename", draft, final) }},
		{"list", k.checkListing},
		{"read", func() error { return k.client.expect(string(content), "read", final+"/file") }},
	}
	if len(k.kept) > keptFiles || k.rounds.Load()%2 == 1 {
		steps = append(steps, step{"delete", k.deleteOldest})
	}
	for _, s := range steps {
		if k.fickle && s.name != stepClose {
			if err := k.client.expect("", "connect"); err != nil {
				return err
			}
		}
		start := time.Now()
		if err := s.run(); err != nil {
			return fmt.Errorf("%s, at %s after %v: %w", name, time.Now().Format(time.StampMilli), since(start), err)
		}
		k.longest[s.name] = max(k.longest[s.name], since(start))
	}
	k.rounds.Add(1)
	return nil
}

// stepClose includes writing the file, which Java does in the background.
const stepClose = "close"

func (k *worker) checkListing() error {
	listing, err := k.client.do("list", keptDir)
	own := slices.DeleteFunc(strings.Fields(listing), func(name string) bool { return !strings.HasPrefix(name, k.prefix) })
	if err == nil && !slices.Equal(own, k.kept) {
		err = fmt.Errorf("listed %v, want %v", own, k.kept)
	}
	return err
}

func (k *worker) deleteOldest() error {
	oldest := k.kept[0]
	k.kept = k.kept[1:]
	return k.client.expect("true", "delete", keptDir+"/"+oldest)
}

// pauses are the longest that any client waited.
type pauses struct{ namespace, closing time.Duration }

// finish stops the workers, checks that the cluster holds what they were told it
// does and nothing else, and prints their pauses.
func (w *workload) finish() (longest pauses) {
	t := w.c.t
	t.Helper()
	w.awaitProgress()
	w.stop()
	w.wantNoError()

	var kept []string
	var rounds int64
	bySteps := make(map[string]time.Duration)
	for _, k := range w.workers {
		kept, rounds = append(kept, k.kept...), rounds+k.rounds.Load()
		for step, pause := range k.longest {
			bySteps[step] = max(bySteps[step], pause)
		}
	}
	others := maps.Clone(bySteps)
	delete(others, stepClose)
	longest = pauses{slices.Max(slices.Collect(maps.Values(others))), bySteps[stepClose]}
	t.Logf("%d files written; longest pause %v in a namespace call and %v in closing a file; by step: %v",
		rounds, longest.namespace, longest.closing, bySteps)

	for _, nn := range w.c.namenodes {
		w.verify(nn, kept)
	}
	blocks := 0
	for _, name := range kept {
		blocks += (len(workloadContent(name)) + blockSize - 1) / blockSize
	}
	w.c.awaitBlockFiles(t, 2*w.c.replicas*blocks)
	w.c.checkTables()
	return longest
}

func (w *workload) verify(nn *namenodeProcess, kept []string) {
	t := w.c.t
	t.Helper()
	client := connect(t, nn.addr)
	for dir, want := range map[string][]string{draftsDir: nil, keptDir: kept} {
		entries, err := client.ReadDir(dir)
		must(t, err)
		var got []string
		for _, e := range entries {
			got = append(got, e.Name())
		}
		if !slices.Equal(got, want) {
			t.Fatalf("%s lists %v in %s, want %v", nn.addr, got, dir, want)
		}
	}
	for _, name := range kept {
		got, err := client.ReadFile(keptDir + "/" + name + "/file")
		if want := workloadContent(name); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("%s through %s: read %d bytes, %v; want the %d written", name, nn.addr, len(got), err, len(want))
		}
	}
}

// wantFailovers checks that each lasting client lost the namenode that it was using.
func (w *workload) wantFailovers() {
	t := w.c.t
	t.Helper()
	var counts []string
	for _, k := range w.workers {
		if !k.fickle {
			count, err := k.client.do("failovers")
			must(t, err)
			counts = append(counts, count)
		}
	}
	if t.Logf("the clients failed over %v times", counts); slices.Contains(counts, "0") {
		t.Error("a client never failed over")
	}
}
