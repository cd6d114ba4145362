package dal

import (
	"context"
	"slices"
	"time"

	"herdfs/internal/panics"
)

// maxStepKeys bounds the length of a statement.
const maxStepKeys = 1024

// A fetcher coalesces reads: those that wait together share one round trip, and
// one statement for each table. A read never joins a trip that has begun, so it
// sees every commit that returned before it was asked for.
type fetcher struct {
	ctx       context.Context
	store     Store
	lock      Lock // for keys and ranges; checks take none
	apart     bool // gives each key its own statement
	batchSize int
	hooks     hooks
	queue     queue[*fetch]
}

// A fetch reads keys and ranges, and after them checks.
type fetch struct {
	ticket
	keys   []Key
	ranges []Range
	checks []Key

	rows    []Row
	entries [][]Entry
	checked []Row
	err     error
}

func fetchKeys(t *table, keys []Key) *fetch {
	return &fetch{keys: keys, ticket: ticket{weight: len(keys) * t.weigh(Missing)}}
}

func fetchRanges(ranges []Range) *fetch {
	job := &fetch{ranges: ranges}
	for _, r := range ranges {
		job.weight += r.weight
	}
	return job
}

func newFetcher(ctx context.Context, store Store, lock Lock, batchSize int, hooks hooks) *fetcher {
	f := &fetcher{ctx: ctx, store: store, lock: lock, batchSize: batchSize, hooks: hooks}
	f.queue.lanes, f.queue.run = maxLanes, f.run
	return f
}

func (f *fetcher) do(job *fetch) error {
	job.admit(f.batchSize)
	f.queue.do(job)
	if job.limit > 1 && panics.Is(job.err) { // Another job may be at fault.
		job.limit, job.entries, job.err = 1, nil, nil
		f.queue.do(job)
	}
	return job.err
}

func (f *fetcher) run(b *batch[*fetch]) {
	if err := f.hooks.contain(func() error { return f.read(b) }); err != nil {
		for _, job := range b.jobs {
			job.err = err
		}
	}
}

func (f *fetcher) read(b *batch[*fetch]) error {
	var keys, checks []Key
	var steps []Step
	for _, job := range b.jobs {
		keys, checks = append(keys, job.keys...), append(checks, job.checks...)
		for _, r := range job.ranges {
			steps = append(steps, Step{Lock: f.lock, Range: r})
		}
	}
	keys, checks = sortedSet(keys), sortedSet(checks)
	scans := len(steps)
	if f.apart {
		for key := range slices.Chunk(keys, 1) {
			steps = append(steps, Step{Lock: f.lock, Keys: key})
		}
	} else {
		steps = appendKeySteps(steps, f.lock, keys)
	}
	steps = appendKeySteps(steps, Unlocked, checks)

	began := time.Now()
	results, err := f.store.Read(f.ctx, steps...)
	f.hooks.note(Batch{Size: len(b.jobs), Took: time.Since(began), Err: err})
	if err != nil {
		return err
	}
	rows := make([]Row, 0, len(keys)+len(checks))
	for _, result := range results[scans:] {
		rows = append(rows, result.Rows...)
	}
	for _, job := range b.jobs {
		job.rows = pick(keys, rows, job.keys)
		job.checked = pick(checks, rows[len(keys):], job.checks)
		for range job.ranges {
			job.entries, results = append(job.entries, results[0].Entries), results[1:]
		}
	}
	return nil
}

func sortedSet(keys []Key) []Key {
	slices.Sort(keys)
	return slices.Compact(keys)
}

// pick returns the rows of wanted, given the rows of sorted, which includes them.
func pick(sorted []Key, rows []Row, wanted []Key) []Row {
	picked := make([]Row, len(wanted))
	for i, key := range wanted {
		at, _ := slices.BinarySearch(sorted, key)
		picked[i] = rows[at]
	}
	return picked
}

// appendKeySteps adds the fewest steps that read sorted keys.
func appendKeySteps(steps []Step, lock Lock, sorted []Key) []Step {
	for len(sorted) > 0 {
		n := 1
		for n < min(len(sorted), maxStepKeys) && sorted[n].Table() == sorted[0].Table() {
			n++
		}
		steps, sorted = append(steps, Step{Lock: lock, Keys: sorted[:n]}), sorted[n:]
	}
	return steps
}
