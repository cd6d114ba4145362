// Package simstore puts faults between a namenode and its store, for tests on a fake clock:
// a [Link] to a database that several share, and an [Embedded] store that can crash.
package simstore

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"herdfs/dal"
)

const (
	// A message is on its way for a time between these.
	minLatency, maxLatency = 100 * time.Microsecond, time.Millisecond
	// cutTimeout is how long a call waits for a database that is out of reach.
	cutTimeout = 5 * time.Second
)

var (
	errKilled = fmt.Errorf("%w: the link is closed", dal.ErrUnavailable)
	errCut    = fmt.Errorf("%w: the database did not answer within %v", dal.ErrUnavailable, cutTimeout)
)

// A Link is one process's connection to a shared store. Each call takes a little time to
// get there and back, so the transactions of different links interleave.
type Link struct {
	store dal.Store
	// alive ends with the process.
	alive context.Context
	kill  context.CancelFunc

	mu   sync.Mutex
	rand *rand.Rand
	// thawed is nil unless the link is frozen.
	thawed chan struct{}
	cut    bool
	delay  time.Duration
	// failBefore and failAfter are those of [Link.FailCommits].
	failBefore, failAfter float64
	// open counts the transactions that the process has not ended.
	open int
	// abandoned are the transactions whose end the store has not heard of.
	abandoned []*transaction
}

var _ dal.Store = (*Link)(nil)

// Connect returns a link to store that makes its choices from seed.
func Connect(store dal.Store, seed uint64) *Link {
	l := &Link{store: store, rand: rand.New(rand.NewPCG(seed, 0))}
	l.alive, l.kill = context.WithCancel(context.Background())
	return l
}

// Kill is the death of the process. Its transactions roll back, a commit that is on its
// way lands or does not, and all later calls fail with [dal.ErrUnavailable].
func (l *Link) Kill() { l.kill() }

// Freeze holds up every call and every answer. Transactions keep their locks until the
// store tires of them.
func (l *Link) Freeze() {
	l.change(func() {
		if l.thawed == nil {
			l.thawed = make(chan struct{})
		}
	})
}

// Thaw ends [Link.Freeze].
func (l *Link) Thaw() {
	l.change(func() {
		if l.thawed != nil {
			close(l.thawed)
			l.thawed = nil
		}
	})
}

// Cut loses every call and every answer. A call fails after five seconds: a commit with
// [dal.ErrCommitUnknown], and any other with [dal.ErrUnavailable].
func (l *Link) Cut() { l.change(func() { l.cut = true }) }

// Heal ends [Link.Cut].
func (l *Link) Heal() { l.change(func() { l.cut = false }) }

// Delay adds d to each round trip, in place of any earlier delay.
func (l *Link) Delay(d time.Duration) { l.change(func() { l.delay = d }) }

// FailCommits sets the shares, from 0 to 1, of commits with writes that fail. Those that fail
// before they apply return [dal.ErrConflict], [dal.ErrUnavailable] or [dal.ErrCommitUnknown].
// Those that fail after return the last.
func (l *Link) FailCommits(before, after float64) {
	l.change(func() { l.failBefore, l.failAfter = before, after })
}

// Open returns how many transactions the process has begun and not ended, whatever the
// store has done with them.
func (l *Link) Open() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.open
}

// change calls f under the lock. If the store can then be reached, it hears of the
// transactions that have ended.
func (l *Link) change(f func()) {
	l.mu.Lock()
	f()
	var ended []*transaction
	if l.thawed == nil && !l.cut {
		ended, l.abandoned = l.abandoned, nil
	}
	l.mu.Unlock()
	for _, t := range ended {
		t.release()
	}
}

// Read implements [dal.Store].
func (l *Link) Read(ctx context.Context, steps ...dal.Step) ([]dal.Result, error) {
	return l.read(ctx, l.store.Read, steps)
}

// Sync implements [dal.Store].
func (l *Link) Sync(ctx context.Context) error { return l.call(ctx, l.store.Sync) }

// CreateTables implements [dal.Store].
func (l *Link) CreateTables(ctx context.Context) error { return l.call(ctx, l.store.CreateTables) }

// Close implements [dal.Store]. It leaves the shared store open.
func (l *Link) Close() error {
	l.Kill()
	return nil
}

type readFunc func(context.Context, ...dal.Step) ([]dal.Result, error)

func (l *Link) read(ctx context.Context, read readFunc, steps []dal.Step) ([]dal.Result, error) {
	var results []dal.Result
	err := l.call(ctx, func(ctx context.Context) (err error) {
		results, err = read(ctx, steps...)
		return err
	})
	if err != nil {
		return nil, err
	}
	return results, nil
}

// call is a round trip that changes nothing, and so leaves no doubt if it is lost.
func (l *Link) call(ctx context.Context, serve func(context.Context) error) error {
	var answer error
	if err := l.roundTrip(ctx, func(ctx context.Context) { answer = serve(ctx) }); err != nil {
		return err
	}
	return answer
}

// roundTrip calls serve at the store's end. It fails if either message does not arrive.
func (l *Link) roundTrip(ctx context.Context, serve func(context.Context)) error {
	if err := l.travel(ctx); err != nil {
		return err
	}
	served, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(l.alive, cancel)()
	serve(served)
	return l.travel(ctx)
}

// travel carries one message.
func (l *Link) travel(ctx context.Context) error {
	l.mu.Lock()
	latency := minLatency + time.Duration(l.rand.Int64N(int64(maxLatency-minLatency))) + l.delay/2
	l.mu.Unlock()
	for err := await(ctx, l, time.After(latency)); ; {
		l.mu.Lock()
		thawed, cut := l.thawed, l.cut
		l.mu.Unlock()
		switch {
		case err != nil:
			return err
		case thawed != nil:
			err = await(ctx, l, thawed)
		case cut:
			return cmp.Or(await(ctx, l, time.After(cutTimeout)), errCut)
		default:
			return nil
		}
	}
}

// await waits for event, unless ctx or the process ends first.
func await[T any](ctx context.Context, l *Link, event <-chan T) error {
	select {
	case <-event:
	case <-ctx.Done():
	case <-l.alive.Done():
	}
	return cmp.Or(l.check(), ctx.Err())
}

func (l *Link) check() error {
	if l.alive.Err() != nil {
		return errKilled
	}
	return nil
}
