package embedded

import (
	"cmp"
	"slices"
	"sync"

	"github.com/cockroachdb/pebble/v2"

	"herdfs/dal"
	"herdfs/internal/panics"
)

const (
	// The limits of the scans that are worth reading ahead of.
	minAheadLimit, maxAheadLimit = 500, 5000
	// followedScans is how many of them are followed at once.
	followedScans = 8
)

// A readAhead follows those who go through a large partition page by page, such as a client that
// lists a directory. It reads each page from Pebble while they are busy with the last.
type readAhead struct {
	mu sync.Mutex
	// expected has a ring of the latest, in which next is the oldest.
	expected [followedScans]*nextPage
	next     int

	reading sync.WaitGroup
}

// A nextPage is one that somebody may ask for.
type nextPage struct {
	// The range begins with last, which ended the page before: a caller may have asked for
	// that only to learn whether there is more.
	dal.Range
	last dal.Key

	// done is nil if the page is not being read. Otherwise it is closed once the rest is set.
	done    chan struct{}
	entries []dal.Entry
	err     error
}

// scanAhead is [snapshot.iterate], and reads on in a large partition. It waits for a second page
// before it does, since many callers never ask for one, or begin it elsewhere.
func (s snapshot) scanAhead(r dal.Range) (entries []dal.Entry, err error) {
	if r.Limit < minAheadLimit || r.Limit > maxAheadLimit || !s.store.inPartition(r.Prefix) {
		return s.iterate(r)
	}
	ahead := &s.store.ahead
	foreseen := ahead.claim(r)
	entries, ok := foreseen.serve(r)
	if !ok {
		entries, err = s.iterate(r)
	}
	if err != nil || len(entries) < r.Limit {
		return entries, err
	}

	page := &nextPage{Range: dal.Range{Prefix: r.Prefix, After: entries[r.Limit-2].Key, Limit: r.Limit + 1}, last: entries[r.Limit-1].Key}
	if foreseen != nil {
		// The iterator is made here, and so sees the state that the caller does.
		iter, err := s.store.db.NewIter(&pebble.IterOptions{LowerBound: []byte(page.last), UpperBound: []byte(prefixEnd(r.Prefix))})
		if err == nil {
			page.done = make(chan struct{})
			ahead.reading.Go(func() { page.read(iter) })
		}
	}
	ahead.expect(page)
	return entries, nil
}

func (p *nextPage) read(iter *pebble.Iterator) {
	defer close(p.done)
	err := panics.Catch(func() error {
		iter.First()
		p.entries = collect(iter, p.Limit)
		return nil
	})
	p.err = cmp.Or(err, iter.Close())
}

// serve returns the rows of r, if the page has them all. A failure to read it is left for the
// caller to meet again. The page may be nil.
func (p *nextPage) serve(r dal.Range) (entries []dal.Entry, ok bool) {
	if p == nil || p.done == nil {
		return nil, false
	}
	<-p.done
	if entries = p.entries; len(entries) > 0 && entries[0].Key <= r.After {
		entries = entries[1:]
	}
	reachesEnd := len(p.entries) < p.Limit
	return entries[:min(len(entries), r.Limit)], p.err == nil && (len(entries) >= r.Limit || reachesEnd)
}

func (a *readAhead) expect(page *nextPage) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.expected[a.next], a.next = page, (a.next+1)%followedScans
}

// claim takes the page that begins where r does, if one is expected.
func (a *readAhead) claim(r dal.Range) *nextPage {
	if r.After == "" {
		return nil
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	for i, page := range a.expected {
		if page != nil && page.Prefix == r.Prefix && (r.After == page.After || r.After == page.last) {
			a.expected[i] = nil
			return page
		}
	}
	return nil
}

// outdate drops the pages of the partitions in which Pebble is given changes. Those are in key order.
func (a *readAhead) outdate(changes []change) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for i, page := range a.expected {
		if page == nil {
			continue
		}
		first, _ := slices.BinarySearchFunc(changes, page.Prefix, func(c change, prefix dal.Key) int { return cmp.Compare(c.Key, prefix) })
		if first < len(changes) && changes[first].Key < prefixEnd(page.Prefix) {
			a.expected[i] = nil
		}
	}
}

func (a *readAhead) clear() {
	a.mu.Lock()
	defer a.mu.Unlock()
	clear(a.expected[:])
}
