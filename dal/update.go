package dal

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"
)

const (
	// maxDeferrals is how often an operation may stray from its batch's locks
	// before it runs alone, where it can take more.
	maxDeferrals = 2
	// maxDuplicates is how often a transaction of one operation may fail on a
	// duplicate key, which a fresh try may cure.
	maxDuplicates = 3
	// patience is how long conflicts are retried, and an unknown outcome is
	// looked into. It is well under the two minutes that Hadoop's clients wait.
	patience = time.Minute

	firstPause = 2 * time.Millisecond
	maxPause   = 500 * time.Millisecond
)

// outagePauses lie between the tries at a store that is out of reach. They outlast
// a lost connection, and no more: the caller may have somewhere else to go.
var outagePauses = [...]time.Duration{200 * time.Millisecond, 800 * time.Millisecond}

// Update runs an operation that writes, atomically and as if alone. If the
// operation returns an error, nothing that it wrote is kept.
//
// Any error but [ErrCommitUnknown] means that the operation had no effect. Once
// ctx is done no new attempt begins, but one that has begun is waited for.
func Update[T any](ctx context.Context, r *Runner, op func(*Tx) (T, error)) (T, error) {
	return withResult(op, func(op func(*Tx) error) error { return r.Update(ctx, op) })
}

// Update is the function [Update] for an operation with no result.
func (r *Runner) Update(ctx context.Context, op func(*Tx) error) error {
	return r.update(ctx, &job{fence: fenceOf(ctx), op: op, vet: r.vet})
}

// A job is an operation on its way through the write queue.
type job struct {
	ticket
	// fence and vet may be nil. The latter is [Options.Vet].
	fence    Fence
	op, vet  func(*Tx) error
	readOnly bool
	// inOrder has every lock taken in order, which cannot deadlock with another
	// transaction that does the same.
	inOrder bool
	// grasping lets a job that is alone take the locks that it turns out to lack.
	grasping bool
	// unmarked asks for a commit with no marker, for which the store has no room. If
	// its outcome is unknown, it stays so.
	unmarked bool
	// counted is set once the job is in the runner's counts of hints.
	counted bool

	// err is the operation's own outcome. It stands if batchErr is nil.
	err       error
	batchErr  error
	batchSize int
}

// run is the operation behind its fence, and then its vetting.
func (j *job) run(tx *Tx) error {
	if j.fence != nil {
		if err := j.fence(tx); err != nil {
			return err
		}
	}
	if err := j.op(tx); err != nil || j.vet == nil || len(tx.writes.writes) == 0 {
		return err
	}
	return j.vet(tx)
}

// runAlone gives j a transaction of its own.
func (j *job) runAlone() { j.limit, j.inOrder = 1, true }

// settle tells the jobs of a transaction how it ended.
func settle(jobs []*job, err error) {
	for _, j := range jobs {
		j.batchErr, j.batchSize = err, len(jobs)
	}
}

// update is the one home of the rules for retrying.
func (r *Runner) update(ctx context.Context, j *job) error {
	j.limit = r.batchSize
	var deferrals, duplicates, outages int
	var wait backoff
	for ; ; r.retries.Add(1) {
		if err := ctx.Err(); err != nil {
			return err
		}
		seen := r.reserve.changes.Load()
		if j.batchErr, j.batchSize = r.learn(j), 1; j.batchErr == nil {
			r.writes.do(j)
		}
		switch err := j.batchErr; {
		case err == nil && errors.Is(j.err, errNotLocked):
			if deferrals++; deferrals >= maxDeferrals {
				j.runAlone()
				j.grasping = true
			}
		case err == nil:
			return r.hooks.own(j.err)
		case errors.Is(err, ErrCommitUnknown):
			return err
		case errors.Is(err, ErrConflict):
			j.inOrder = true
			if !wait.pause(ctx) {
				return fmt.Errorf("gave up retrying: %w", err)
			}
		case errors.Is(err, ErrUnavailable): // No one job is at fault.
			if outages == len(outagePauses) || !sleep(ctx, outagePauses[outages]) {
				return err
			}
			outages++
		case errors.Is(err, ErrFull) && r.local == nil && !j.unmarked:
			again, drawErr := r.reserve.draw(r.ctx, seen)
			if drawErr != nil || !wait.pause(ctx) {
				return errors.Join(err, drawErr)
			}
			// With the reserve gone, what adds no row can still make room.
			j.unmarked = !again
		case j.batchSize > 1:
			j.limit = j.batchSize / 2 // Halving singles out the job at fault.
		default:
			if duplicates++; !errors.Is(err, ErrDuplicate) || duplicates == maxDuplicates {
				return err
			}
		}
	}
}

// learn sets j's footprint from a run against hints and unlocked reads. What the
// operation returns on such rows means nothing.
func (r *Runner) learn(j *job) error {
	if r.local != nil {
		return nil
	}
	j.footprint = newFootprint()
	reads := &guessedReads{runner: r}
	tx := newTx(reads, j.footprint, j.readOnly)
	defer tx.release()
	_ = tx.run(j.run)
	if !j.counted {
		r.counts.add(reads.use)
	}
	j.weight, j.counted = j.footprint.weight, true
	if j.footprint.changesAncestor() {
		j.runAlone()
	}
	return reads.err
}

// guessedReads is the source of an operation whose footprint is being learnt.
type guessedReads struct {
	runner *Runner
	use    hintUse
	err    error // of the store
}

func (g *guessedReads) get(t *table, key Key) (Row, error) {
	if t.layout.SeldomFound {
		return Missing, nil
	}
	if h, ok := g.runner.hints.get(key); ok {
		g.use.hinted = g.use.hinted || h.ancestor
		return h.row, nil
	}
	rows, err := g.getAll(t, []Key{key})
	if err != nil {
		return Missing, err
	}
	g.use.walked = g.use.walked || t.tierOf(rows[0]) == ancestorTier
	return rows[0], nil
}

func (g *guessedReads) getAll(t *table, keys []Key) ([]Row, error) {
	job := fetchKeys(t, keys)
	g.err = g.runner.unlockedFor(job).do(job)
	return job.rows, g.err
}

func (g *guessedReads) scan(ranges []Range) ([][]Entry, error) {
	job := fetchRanges(ranges)
	g.err = g.runner.unlockedFor(job).do(job)
	return job.entries, g.err
}

// A backoff spaces out attempts, with jitter, for as long as patience lasts.
type backoff struct {
	limit    time.Duration
	deadline time.Time
}

// pause waits, and reports whether to try again.
func (b *backoff) pause(ctx context.Context) bool {
	if b.limit == 0 {
		b.limit, b.deadline = firstPause, time.Now().Add(patience)
	}
	length := rand.N(b.limit)
	b.limit = min(2*b.limit, maxPause)
	return sleep(ctx, length) && time.Now().Before(b.deadline)
}

// sleep reports whether length passed before ctx was done.
func sleep(ctx context.Context, length time.Duration) bool {
	select {
	case <-time.After(length):
		return true
	case <-ctx.Done():
		return false
	}
}
