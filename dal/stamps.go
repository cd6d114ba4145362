package dal

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"
)

// Checking its ancestors is most of what a read asks of the store, and they seldom change. So
// where commits show whole, each ancestor belongs to one of a few stripes, and a commit that
// changes or removes one gives that stripe a new stamp, which never repeats. If a stamp is the
// same before an ancestor was last checked and after a view's other reads, then so is the
// ancestor, and the view need not read it.
//
// NDB has no stamps. There a stamp could show before or after the rest of its commit, and rows that
// all namenodes share would bound the size of a cluster.
const (
	// stripes is how many changes to ancestors can commit at once, and how many rows a reading takes.
	stripes = 8
	// maxGap is the longest between the readings of one series. It is less than a database takes to
	// restart, which may lose an ancestor that was added and leave the stamps as they were.
	maxGap = 5 * time.Second
	// maxSeries bounds how long an ancestor goes unread, in case it has been edited by hand.
	maxSeries = time.Minute
	// calmReadings is how many readings in a row must agree before views rely on the stamps. One
	// that does so in vain pays with a second trip.
	calmReadings = 4
)

type stamp struct{ Stripe, Value int64 }

var stampTable = NewTable(TableSpec[int64, stamp]{
	ID:     252,
	Name:   "ancestor_stamps",
	KeyOf:  func(s *stamp) *int64 { return &s.Stripe },
	Key:    func(stripe *int64, c *Columns) { c.Int("stripe", stripe) },
	Values: func(s *stamp, c *Columns) { c.Int("stamp", &s.Value) },
})

// allStamps reads them.
var allStamps = Step{Range: Range{Prefix: stampTable.layout.Prefix(), Limit: stripes}}

// stripeOf is FNV-1a, folded. All releases must agree on it.
func stripeOf(key Key) int {
	h := uint32(2166136261)
	for i := range len(key) {
		h = (h ^ uint32(key[i])) * 16777619
	}
	return int((h ^ h>>16) % stripes)
}

// A reading is the stamps at one moment. It never changes.
type reading struct {
	// values has 0 for a stripe with no stamp, which stands for nothing.
	values [stripes]int64
	// series is when the first was made of those that it may be compared with.
	series time.Time
	// expires is when that series ends, unless another reading extends it.
	expires time.Time
}

// vouches reports whether an ancestor that was checked after one reading is unchanged as of r.
// Either may be nil.
func (r *reading) vouches(key Key, earlier *reading) bool {
	if r == nil || earlier == nil || !r.series.Equal(earlier.series) {
		return false
	}
	stripe := stripeOf(key)
	return r.values[stripe] != 0 && r.values[stripe] == earlier.values[stripe]
}

// stamps are a runner's dealings with the table. They are nil on a store that has none.
type stamps struct {
	// laid is set once the runner has written them all, as its first commit does. So they are
	// there after a store has been loaded, and are not those of any store before it.
	laid atomic.Bool

	mu     sync.Mutex
	last   reading
	agreed int
	// calm is a copy of last, or nil while the stamps keep changing.
	calm atomic.Pointer[reading]
}

func newStamps(store Store) *stamps {
	if _, isMoment := store.(still); isMoment || !showsWholeCommits(store) {
		return nil
	}
	return new(stamps)
}

// expected returns a reading that the next is likely to repeat, or nil.
func (s *stamps) expected() *reading {
	if s == nil {
		return nil
	}
	if r := s.calm.Load(); r != nil && time.Now().Before(r.expires) {
		return r
	}
	return nil
}

// note makes a reading of the result of [allStamps], from a trip that began at some time.
func (s *stamps) note(entries []Entry, began time.Time) (*reading, error) {
	r := new(reading)
	var columns Columns
	var row stamp
	for _, entry := range entries {
		if err := stampTable.Decode(&columns, entry, &row); err != nil {
			return nil, err
		}
		if row.Stripe >= 0 && row.Stripe < stripes {
			r.values[row.Stripe] = row.Value
		}
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	if r.series = s.last.series; !now.Before(s.last.expires) {
		r.series = now
	}
	r.expires = began.Add(min(maxGap, maxSeries-began.Sub(r.series)))
	if r.values != s.last.values {
		s.agreed = 0
	}
	if s.last, s.agreed = *r, s.agreed+1; s.agreed >= calmReadings {
		s.calm.Store(r)
	} else {
		s.calm.Store(nil)
	}
	return r, nil
}

// renewals returns the stamps that must commit with a batch's writes, in key order.
func (s *stamps) renewals(written *writeSet, locks *lockedRows) []Write {
	if s == nil {
		return nil
	}
	var due [stripes]bool
	for _, w := range written.writes {
		if w.table.isAncestor == nil || w.Action != Replace && w.Action != Delete {
			continue
		}
		// A row that was missing was not locked, so it may be an ancestor by now.
		if old := locks.rows[w.Key].row; old == Missing || w.table.isAncestor(old) {
			due[stripeOf(w.Key)] = true
		}
	}
	tx := newTx(nil, nil, false)
	defer tx.release()
	for stripe := range due {
		if due[stripe] || !s.laid.Load() {
			stampTable.Put(tx, &stamp{Stripe: int64(stripe), Value: rand.Int64() | 1})
		}
	}
	return tx.writes.list()
}

// committed is told of each commit that carried its renewals.
func (s *stamps) committed() {
	if s != nil {
		s.laid.Store(true)
	}
}
