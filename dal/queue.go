package dal

import (
	"math"
	"slices"
	"sync"
)

// maxBatchLocks closes a batch of large jobs early. NDB bounds the rows of a
// transaction, by default at 32,768 for each data node.
const maxBatchLocks = 4096

// minOverlap is the fewest jobs that are worth a batch beside another.
const minOverlap = 8

// A ticket is a job's place in a [queue].
type ticket struct {
	// limit is the size of the largest batch that the job may be part of.
	limit int
	// footprint is nil for a job that takes no locks.
	footprint *footprint
	// weight is that of its bulk rows.
	weight int
	// pending counts 1 until the job has been run.
	pending sync.WaitGroup
}

func (t *ticket) place() *ticket { return t }

type queued interface{ place() *ticket }

// A queue gathers jobs into batches without a timer: a batch is whatever arrived
// while the last one ran.
//
// Full batches run side by side, up to the number of lanes, but only two that
// have room left: one keeps the store busy while the other is on its way, and
// more would just make them all smaller. Batches that run together never want
// each other's locks, and no job overtakes an earlier one whose locks it wants.
type queue[J queued] struct {
	lanes int
	run   func(*batch[J])

	mu      sync.Mutex
	waiting []J
	running []*batch[J]
	// stalled means that no batch large enough could be made from the waiting jobs. It
	// saves trying again until a batch ends.
	stalled bool
}

type batch[J queued] struct {
	jobs []J
	// locks are those of all the jobs. They do not change once those run.
	locks  union
	weight int
	full   bool
}

// do returns once job has been run. If the job's batch can start at once, the caller runs it, which
// spares a lone job two hand-offs and the growing of a new stack.
func (q *queue[J]) do(job J) {
	job.place().pending.Add(1)
	q.mu.Lock()
	q.waiting = append(q.waiting, job)
	b := q.take()
	q.startAll()
	q.mu.Unlock()
	if b != nil && b.jobs[len(b.jobs)-1].place() == job.place() {
		b = q.finish(b)
	}
	if b != nil {
		go q.work(b)
	}
	job.place().pending.Wait()
}

func (q *queue[J]) startAll() {
	for b := q.take(); b != nil; b = q.take() {
		go q.work(b)
	}
}

// work runs b, and then further batches for as long as there are any.
func (q *queue[J]) work(b *batch[J]) {
	for b != nil {
		b = q.finish(b)
	}
}

// finish runs b, and returns a batch that is to follow it, if there is one.
func (q *queue[J]) finish(b *batch[J]) (next *batch[J]) {
	q.run(b)
	for _, job := range b.jobs {
		job.place().pending.Done()
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	q.running = slices.DeleteFunc(q.running, func(other *batch[J]) bool { return other == b })
	q.stalled = false
	next = q.take()
	q.startAll()
	return next
}

// take moves waiting jobs into a running batch, or returns nil if none may start.
func (q *queue[J]) take() *batch[J] {
	if len(q.waiting) == 0 || len(q.running) == q.lanes || q.stalled {
		return nil
	}
	least := q.leastBatch()
	if len(q.waiting) < min(least, q.waiting[0].place().limit) {
		return nil
	}
	b, rest := q.gather()
	if !b.full && len(b.jobs) < least {
		q.stalled = least > 1
		return nil
	}
	q.waiting, q.running = rest, append(q.running, b)
	return b
}

// leastBatch returns the fewest jobs with which a batch that is not full may start.
func (q *queue[J]) leastBatch() int {
	least := 1
	for _, b := range q.running {
		switch {
		case b.full:
		case least > 1:
			return math.MaxInt
		default:
			least = max(minOverlap, len(b.jobs))
		}
	}
	return least
}

// gather divides the waiting jobs into the next batch and the rest.
func (q *queue[J]) gather() (b *batch[J], rest []J) {
	b = new(batch[J])
	var passed union
	limit, laden := len(q.waiting)+1, q.runningWeight() >= maxRunningWeight
	for i, job := range q.waiting {
		t := job.place()
		if len(b.jobs) >= t.limit || laden && t.weight > 0 || q.mustWait(t.footprint, &passed) {
			rest = append(rest, job)
			if t.footprint != nil {
				passed.merge(t.footprint)
			}
			continue
		}
		b.jobs, b.weight, limit = append(b.jobs, job), b.weight+t.weight, min(limit, t.limit)
		if t.footprint != nil {
			b.locks.merge(t.footprint)
		}
		if len(b.jobs) == limit || len(b.locks.rows) >= maxBatchLocks || b.weight >= maxBatchWeight {
			b.full = true
			return b, append(rest, q.waiting[i+1:]...)
		}
	}
	return b, rest
}

func (q *queue[J]) runningWeight() (weight int) {
	for _, b := range q.running {
		weight += b.weight
	}
	return weight
}

func (q *queue[J]) mustWait(f *footprint, passed *union) bool {
	return f != nil && (passed.conflicts(f) ||
		slices.ContainsFunc(q.running, func(b *batch[J]) bool { return b.locks.conflicts(f) }))
}
