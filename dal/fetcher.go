package dal

import (
	"cmp"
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
	stamps    *stamps
	queue     queue[*fetch]
}

// A fetch reads keys and ranges, and after them checks and the stamps.
type fetch struct {
	ticket
	keys        []Key
	ranges      []Range
	checks      []Key
	wantsStamps bool

	rows    []Row
	entries [][]Entry
	checked []Row
	stamps  *reading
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

func (r *Runner) newFetcher(lock Lock) *fetcher {
	f := &fetcher{ctx: r.ctx, store: r.store, lock: lock, batchSize: r.batchSize, hooks: r.hooks, stamps: r.stamps}
	f.queue.lanes, f.queue.run = maxLanes, f.run
	return f
}

func (f *fetcher) do(job *fetch) error {
	job.limit = f.batchSize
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
	t := tripFor(b.jobs)
	began := time.Now()
	results, err := f.store.Read(f.ctx, f.steps(&t)...)
	f.hooks.note(Batch{Size: len(b.jobs), Took: time.Since(began), Err: err})
	if err != nil {
		return err
	}
	var stamps *reading
	if t.stamps {
		if stamps, err = f.stamps.note(results[len(results)-1].Entries, began); err != nil {
			return err
		}
	}
	rows := make([]Row, 0, len(t.keys)+len(t.checks))
	for _, result := range results[len(t.ranges):] {
		rows = append(rows, result.Rows...)
	}
	for _, job := range b.jobs {
		job.rows = pick(t.keys, rows, job.keys)
		job.checked, job.stamps = pick(t.checks, rows[len(t.keys):], job.checks), stamps
		for _, r := range job.ranges {
			at, _ := slices.BinarySearchFunc(t.ranges, r, compareRanges)
			job.entries = append(job.entries, results[at].Entries)
		}
	}
	return nil
}

// A trip is what some fetches read, in this order. Its lists are sorted, and repeat nothing.
type trip struct {
	ranges       []Range
	keys, checks []Key
	stamps       bool
}

func tripFor(jobs []*fetch) (t trip) {
	for _, job := range jobs {
		t.ranges, t.keys, t.checks = append(t.ranges, job.ranges...), append(t.keys, job.keys...), append(t.checks, job.checks...)
		t.stamps = t.stamps || job.wantsStamps
	}
	slices.SortFunc(t.ranges, compareRanges)
	t.ranges = slices.CompactFunc(t.ranges, func(a, b Range) bool { return compareRanges(a, b) == 0 })
	t.keys, t.checks = sortedSet(t.keys), sortedSet(t.checks)
	return t
}

func (f *fetcher) steps(t *trip) (steps []Step) {
	for _, r := range t.ranges {
		steps = append(steps, Step{Lock: f.lock, Range: r})
	}
	if f.apart {
		for key := range slices.Chunk(t.keys, 1) {
			steps = append(steps, Step{Lock: f.lock, Keys: key})
		}
	} else {
		steps = appendKeySteps(steps, f.lock, t.keys)
	}
	if steps = appendKeySteps(steps, Unlocked, t.checks); t.stamps {
		steps = append(steps, allStamps)
	}
	return steps
}

func compareRanges(a, b Range) int {
	return cmp.Or(cmp.Compare(a.Prefix, b.Prefix), cmp.Compare(a.After, b.After), cmp.Compare(a.Limit, b.Limit))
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
