//go:build compat

package compat_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"herdfs/internal/clitest"
)

const (
	// logBlockSize keeps a log in one block, and so in one pipeline, from start to end.
	logBlockSize = 128 << 20
	// zonePace leaves most of a small machine to the servers.
	zonePace = time.Second
)

// zoneFileSizes go to one block, to the store's memory, to two blocks and to the store's disk.
var zoneFileSizes = []int{diskLimit + 1, 500, blockSize + 1, 20_000}

// A zoneWorker is a client that repeats one job.
type zoneWorker struct {
	client zoneClient
	job    string
	round  func(n int) error
	rounds atomic.Int64
	// done is closed when the worker ends, after err is set.
	done chan struct{}
	err  error

	mu      sync.Mutex
	acked   []ackedFile
	longest time.Duration // of a round
}

// The jobs of workers.
const (
	jobLog   = "log"   // adds a record to one file, and hsyncs it
	jobFiles = "files" // writes a file, closes it and reads it
	jobRead  = "read"  // reads a file that was there before
)

func (k *zoneWorker) String() string { return fmt.Sprint(k.client, "-", k.job) }

func (k *zoneWorker) files() []ackedFile {
	k.mu.Lock()
	defer k.mu.Unlock()
	return slices.Clone(k.acked)
}

func (k *zoneWorker) logRound(n int) error {
	// Its first record is too large for a small file.
	log, size := ackedFile{path: "/" + k.String(), unfinished: true}, diskLimit+1
	if n > 0 {
		log, size = k.files()[0], 5_000
	} else if err := k.client.open(log.path, logBlockSize); err != nil {
		return err
	}
	record := randomBytes(fmt.Sprint(log.path, n), size)
	if err := k.client.sync(record); err != nil {
		return err
	}
	log.content = append(log.content, record...)
	k.mu.Lock()
	defer k.mu.Unlock()
	k.acked = []ackedFile{log}
	return nil
}

func (k *zoneWorker) filesRound(n int) error {
	path := fmt.Sprintf("/%v-%d", k, n)
	file := ackedFile{path: path, content: randomBytes(path, zoneFileSizes[n%len(zoneFileSizes)])}
	if err := file.put(k.client); err != nil {
		return err
	}
	k.mu.Lock()
	k.acked = append(k.acked, file)
	k.mu.Unlock()
	return file.check(k.client)
}

func (k *zoneWorker) run(stop <-chan struct{}) {
	defer close(k.done)
	for n := 0; ; n++ {
		start := time.Now()
		if err := k.round(n); err != nil {
			k.err = fmt.Errorf("%v, from %s for %v: %w", k, start.Format(time.StampMilli), since(start), err)
			return
		}
		k.mu.Lock()
		k.longest = max(k.longest, since(start))
		k.mu.Unlock()
		k.rounds.Add(1)
		select {
		case <-stop:
			return
		case <-time.After(zonePace):
		}
	}
}

// A zoneWorkload is a worker for each job and kind of client, in some zones.
type zoneWorkload struct {
	t       *testing.T
	workers []*zoneWorker
	// stop ends each worker after its round.
	stop func()
}

// startWorkload returns once every worker is busy. Readers take the old files in turn.
func (c *zoneCluster) startWorkload(old []ackedFile, zones ...*zone) *zoneWorkload {
	c.t.Helper()
	stop := make(chan struct{})
	w := &zoneWorkload{t: c.t, stop: sync.OnceFunc(func() { close(stop) })}
	c.t.Cleanup(w.stop)
	for _, z := range zones {
		for _, job := range []string{jobLog, jobFiles, jobRead} {
			for _, client := range c.newClients(z) {
				k := &zoneWorker{client: client, job: job, done: make(chan struct{})}
				k.round = map[string]func(int) error{
					jobLog: k.logRound, jobFiles: k.filesRound,
					jobRead: func(n int) error { return old[n%len(old)].check(client) },
				}[job]
				w.workers = append(w.workers, k)
				go k.run(stop)
			}
		}
	}
	w.awaitProgress()
	return w
}

// awaitProgress waits until every worker has written a file of each size, or done as many
// other rounds, with no error.
func (w *zoneWorkload) awaitProgress() {
	w.t.Helper()
	due := make(map[*zoneWorker]int64)
	for _, k := range w.workers {
		due[k] = k.rounds.Load() + 1 + int64(len(zoneFileSizes))
	}
	clitest.Eventually(w.t, func() (stuck error) {
		for _, k := range w.workers {
			select {
			case <-k.done:
				w.t.Fatalf("a client saw an error: %v", k.err)
			default:
			}
			if k.rounds.Load() < due[k] {
				stuck = errors.Join(stuck, fmt.Errorf("%v is stuck", k))
			}
		}
		return stuck
	})
}

// pauses returns each worker's longest round since the last call.
func (w *zoneWorkload) pauses() string {
	var all []string
	for _, k := range w.workers {
		k.mu.Lock()
		all = append(all, fmt.Sprint(k, " ", k.longest))
		k.longest = 0
		k.mu.Unlock()
	}
	return strings.Join(all, ", ")
}

// acked returns what the workers with one of the jobs have written so far.
func (w *zoneWorkload) acked(jobs ...string) (files []ackedFile) {
	for _, k := range w.workers {
		if slices.Contains(jobs, k.job) {
			files = append(files, k.files()...)
		}
	}
	return files
}

// finish stops the workers, none of which may have failed, and closes their logs.
func (w *zoneWorkload) finish() {
	w.t.Helper()
	w.awaitProgress()
	w.stop()
	for _, k := range w.workers {
		<-k.done
		must(w.t, k.err)
		if k.job == jobLog {
			must(w.t, k.client.finish(nil))
			k.acked[0].unfinished = false
		}
	}
}

// kill ends the workers wherever they are.
func (w *zoneWorkload) kill() {
	w.stop()
	for _, k := range w.workers {
		k.client.die()
	}
	for _, k := range w.workers {
		<-k.done
	}
}
