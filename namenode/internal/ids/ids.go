// Package ids issues numbers that are never issued again, by any namenode.
package ids

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"herdfs/dal"
	"herdfs/ndbschema"
)

// A Series is one kind of id.
type Series struct {
	name  string
	first int64
}

// The series. Inode and block ids start where Apache's do.
var (
	Inodes    = Series{"inode", ndbschema.RootID + 1}
	Blocks    = Series{"block", 1<<30 + 1}
	Datanodes = Series{"datanode", 1}
	Storages  = Series{"storage", 1}
	Namenodes = Series{"namenode", 1}
	// HostRules numbers the editions of the host lists.
	HostRules = Series{"host_rules", 1}
	// DelegationTokens gives their sequence numbers.
	DelegationTokens = Series{"delegation_token", 1}
)

// Take takes n consecutive ids within tx, and returns the first. All who do so
// contend for one row, so frequent ids come from a [Pool].
func (s Series) Take(tx *dal.Tx, n int64) (int64, error) {
	counter, err := ndbschema.Counters.Get(tx, s.name)
	if err != nil {
		return 0, err
	}
	if counter == nil {
		ndbschema.Counters.Insert(tx, &ndbschema.Counter{Name: s.name, Next: s.first + n})
		return s.first, nil
	}
	first := counter.Next
	counter.Next += n
	ndbschema.Counters.Put(tx, counter)
	return first, nil
}

// StartAbove begins a series, in a new store, above an id that someone else has issued.
func (s Series) StartAbove(tx *dal.Tx, last int64) {
	ndbschema.Counters.Insert(tx, &ndbschema.Counter{Name: s.name, Next: max(s.first, last+1)})
}

// Next returns the id that would be taken next, or 0 if none has been.
func (s Series) Next(tx *dal.Tx) (int64, error) {
	counter, err := ndbschema.Counters.Get(tx, s.name)
	if counter == nil {
		return 0, err
	}
	return counter.Next, nil
}

// rangeSize lasts a busy namenode longer than NDB takes to reach its disks.
const rangeSize = 1 << 22

// spareRanges allows for clocks that differ, and for a burst of restarts.
const spareRanges = 1024

// Outrun passes over every id that pools can have taken in some time of which the store knows
// nothing. It allows them a range a second, which leaves ids below 2^53 for decades.
func (s Series) Outrun(tx *dal.Tx, unknown time.Duration) error {
	_, err := s.Take(tx, spareRanges*rangeSize+unknown.Milliseconds()*(rangeSize/1000))
	return err
}

// RangeOf numbers the range that a [Pool] took an id from.
func (s Series) RangeOf(id int64) int64 { return max(0, id-s.first) / rangeSize }

// A Pool issues ids from ranges that it reserves ahead of need. Ids that it has
// not issued when the process ends are lost, which does no harm.
type Pool struct {
	series Series
	runner *dal.Runner

	mu        sync.Mutex
	next, end int64
	// spare is the range to use after this one. It is nil until asked for.
	spare      *reservation
	background sync.WaitGroup
	// reserved is the end of the last range that reached the store's disk.
	reserved atomic.Int64
}

type reservation struct {
	done  chan struct{} // closed once first and err are set
	first int64
	err   error
}

// failed reports whether the reservation has ended in an error, which may be old
// news by now.
func (r *reservation) failed() bool {
	select {
	case <-r.done:
		return r.err != nil
	default:
		return false
	}
}

// NewPool returns a pool that has begun to reserve its first range.
func NewPool(runner *dal.Runner, series Series) *Pool {
	p := &Pool{series: series, runner: runner}
	p.reserve()
	return p
}

// AwaitFirst returns once the first reservation has ended, well or not, or ctx has.
// Call it before the pool is used.
func (p *Pool) AwaitFirst(ctx context.Context) {
	select {
	case <-p.spare.done:
	case <-ctx.Done():
	}
}

// Take returns the first of n consecutive ids. It may have to wait for the
// store, so call it before an operation and not inside one.
func (p *Pool) Take(ctx context.Context, n int) (int64, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.end-p.next < int64(n) {
		if err := p.refill(ctx); err != nil {
			return 0, fmt.Errorf("reserving %s ids: %w", p.series.name, err)
		}
	}
	first := p.next
	p.next += int64(n)
	if p.spare == nil && p.end-p.next < rangeSize/2 {
		p.reserve()
	}
	return first, nil
}

// refill moves on to the spare range, unless another caller does so first. It
// lets go of p.mu while it waits.
func (p *Pool) refill(ctx context.Context) error {
	if p.spare == nil || p.spare.failed() {
		p.reserve()
	}
	spare := p.spare
	p.mu.Unlock()
	select {
	case <-spare.done:
		p.mu.Lock()
	case <-ctx.Done():
		p.mu.Lock()
		return ctx.Err()
	}
	if p.spare == spare {
		p.spare = nil
		if spare.err == nil {
			p.next, p.end = spare.first, spare.first+rangeSize
		}
	}
	return spare.err
}

func (p *Pool) reserve() {
	r := &reservation{done: make(chan struct{})}
	p.spare = r
	p.background.Go(func() {
		defer close(r.done)
		ctx := context.Background() // Closing the runner ends the wait.
		// A database that restarts without this commit would issue the range again.
		r.first, r.err = dal.UpdateDurably(ctx, p.runner, func(tx *dal.Tx) (int64, error) { return p.series.Take(tx, rangeSize) })
		if r.err == nil {
			p.reserved.Store(r.first + rangeSize)
		}
	})
}

// Intact reports whether the store still knows of the pool's ranges.
func (p *Pool) Intact(tx *dal.Tx) (bool, error) {
	counter, err := ndbschema.Counters.Get(tx, p.series.name)
	if counter == nil {
		return p.reserved.Load() == 0, err
	}
	return counter.Next >= p.reserved.Load(), nil
}

// Wait returns once no reservation is under way.
func (p *Pool) Wait() { p.background.Wait() }
