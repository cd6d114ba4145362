// Package churn keeps real datanodes' replicas changing, and meddles with their reports,
// for the test that both sides' hashes come right.
package churn

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
)

// A Kind is a kind of change to a file.
type Kind string

// The kinds of change.
const (
	Create   Kind = "create"
	Append   Kind = "append"
	Truncate Kind = "truncate"
	Recover  Kind = "recover"
	Delete   Kind = "delete"
	// Failure counts the changes of any kind that failed. Their files are deleted.
	Failure Kind = "failure"
)

// mix is drawn from evenly. Files must be made faster than they are deleted.
var mix = []Kind{Create, Create, Append, Append, Truncate, Recover, Delete}

// A Tally counts the changes that have succeeded.
type Tally map[Kind]int

// Least returns the count of the rarest kind of change.
func (t Tally) Least() int {
	return t[slices.MinFunc(mix, func(a, b Kind) int { return t[a] - t[b] })]
}

// A Workload is clients that make random changes, each to files of its own. They leave many
// of those open between changes.
type Workload struct {
	stop    chan struct{}
	clients sync.WaitGroup

	mu    sync.Mutex
	tally Tally
}

// Start starts a client for each address, in a new directory. The workload must be stopped.
func Start(t *testing.T, random *rand.Rand, addrs ...string) *Workload {
	w := &Workload{stop: make(chan struct{}), tally: Tally{}}
	for _, addr := range addrs {
		c := newClient(t, addr, random.Uint64())
		w.clients.Go(func() {
			defer c.close()
			for !w.stopped() {
				kind, err := c.step(t.Context())
				if err != nil {
					t.Log(err)
				}
				w.count(kind)
			}
		})
	}
	return w
}

func (w *Workload) count(kind Kind) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if kind != "" {
		w.tally[kind]++
	}
}

func (w *Workload) stopped() bool {
	select {
	case <-w.stop:
		return true
	default:
		return false
	}
}

// Tally returns the counts so far.
func (w *Workload) Tally() Tally {
	w.mu.Lock()
	defer w.mu.Unlock()
	return maps.Clone(w.tally)
}

// Stop waits for the clients. They die with their files open.
func (w *Workload) Stop() {
	close(w.stop)
	w.clients.Wait()
}

// WriteBlocks writes a new file, and returns the ids of n blocks that have three replicas.
func WriteBlocks(t *testing.T, random *rand.Rand, addr string, n int) (ids []int64) {
	t.Helper()
	const replication = 3
	c := newClient(t, addr, random.Uint64())
	defer c.close()
	f, err := c.create(t.Context(), replication)
	for err == nil && len(ids) < n {
		// A datanode that is registering again is given no block.
		if err = f.write(t.Context(), blockChunks); f.holders == replication {
			ids = append(ids, int64(f.last.GetBlockId()))
		}
	}
	if err == nil {
		err = f.close(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
	return ids
}

// step makes one change, or finds that a recovery has ended. It returns no kind for a change
// that has only been begun.
func (c *client) step(ctx context.Context) (kind Kind, err error) {
	kind, f := mix[c.random.IntN(len(mix))], c.pick(func(f *file) bool { return f.awaited != "" })
	if f != nil {
		if done, err := f.poll(ctx); done != "" || err != nil {
			return done, err
		}
	}
	if f = c.pick(func(f *file) bool { return f.awaited == "" || kind == Delete }); f == nil || kind == Create {
		kind = Create
		f, err = c.create(ctx, 2)
	}
	if err == nil {
		err = c.change(ctx, kind, f)
	}
	if err != nil || kind == Delete {
		err = errors.Join(err, c.delete(ctx, f))
	}
	switch {
	case err != nil:
		return Failure, fmt.Errorf("%s %s: %w", kind, f.path, err)
	case kind == f.awaited:
		return "", nil
	default:
		return kind, nil
	}
}

// pick returns a random file that suits, or nil.
func (c *client) pick(suits func(*file) bool) *file {
	for _, i := range c.random.Perm(len(c.files)) {
		if suits(c.files[i]) {
			return c.files[i]
		}
	}
	return nil
}

func (c *client) change(ctx context.Context, kind Kind, f *file) error {
	switch kind {
	case Create, Append, Recover:
		if err := f.write(ctx, 1+c.random.IntN(2*blockChunks)); err != nil {
			return err
		}
		if kind == Recover {
			return f.recover(ctx)
		}
		if c.random.IntN(2) == 0 {
			return f.close(ctx)
		}
	case Truncate:
		if err := f.close(ctx); err != nil {
			return err
		}
		return f.truncate(ctx, c.random.IntN(max(1, f.chunks)))
	}
	return nil
}
