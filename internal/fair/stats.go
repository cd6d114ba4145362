package fair

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

const (
	// Memory is how far back [Queue.Recent] can tell.
	Memory = 5 * time.Minute
	// period is the time that one page of a tally covers, and pageSize how many pairs of a
	// user and a method it names.
	period   = 10 * time.Second
	pageSize = 2048
	// mostUsers is how many [Stats] name.
	mostUsers = 100
)

// Stats are the state of a queue.
type Stats struct {
	// Waiting and Running count calls. Both are 0 while the queue is off.
	Waiting, Running int
	// Refused counts the calls that have found the queue full, since it was made.
	Refused int64
	// Users are those with calls waiting or running, the most first, up to a hundred.
	Users []Backlog
}

// A Backlog is one user's calls.
type Backlog struct {
	User             string
	Waiting, Running int
}

// Stats returns the state of the queue.
func (q *Queue) Stats() Stats {
	byUser := map[string]Backlog{}
	q.mu.Lock()
	stats := Stats{Refused: q.refused}
	for _, n := range []*line{q.ordinary, q.vital} {
		stats.Waiting, stats.Running = stats.Waiting+n.queued, stats.Running+n.running
		for user, l := range n.lanes {
			if b := byUser[user]; !l.idle() {
				byUser[user] = Backlog{user, b.Waiting + l.queued, b.Running + l.running}
			}
		}
	}
	q.mu.Unlock()
	users := slices.SortedFunc(maps.Values(byUser), func(a, b Backlog) int {
		return cmp.Or(cmp.Compare(b.Waiting+b.Running, a.Waiting+a.Running), cmp.Compare(a.User, b.User))
	})
	stats.Users = users[:min(len(users), mostUsers)]
	return stats
}

// Usage is a user's calls of a method. Both are empty for the calls that there was no room to tell apart.
type Usage struct {
	User, Method string
	// Calls counts those that were served, and Refused those that found the queue full.
	Calls, Refused int64
	// Busy is the time that their handlers took.
	Busy time.Duration
}

// Recent returns the calls that have ended within span, or up to 10 s before, the most first.
func (q *Queue) Recent(span time.Duration) []Usage {
	now := time.Now()
	totals := map[subject]Usage{}
	// It holds the lock for a page at a time, since every call needs it.
	for number := pageAt(now.Add(-min(span, Memory))); number <= pageAt(now); number++ {
		q.mu.Lock()
		if p := q.recent.slot(number); p.number == number {
			for s, u := range p.usage {
				sum := totals[s]
				totals[s] = Usage{u.User, u.Method, sum.Calls + u.Calls, sum.Refused + u.Refused, sum.Busy + u.Busy}
			}
		}
		q.mu.Unlock()
	}
	return slices.SortedFunc(maps.Values(totals), func(a, b Usage) int {
		return cmp.Or(cmp.Compare(b.Calls, a.Calls), cmp.Compare(a.User, b.User), cmp.Compare(a.Method, b.Method))
	})
}

// A tally is a ring of pages. A busy user is among the first to be named on each.
type tally [Memory/period + 1]page

type page struct {
	number int64
	usage  map[subject]*Usage
}

type subject struct{ user, method string }

func pageAt(t time.Time) int64 { return t.Unix() / int64(period/time.Second) }

func (r *tally) slot(number int64) *page { return &r[uint64(number)%uint64(len(r))] }

// at returns where to count a call that ended at a time.
func (r *tally) at(ended time.Time, t *Ticket) *Usage {
	number := pageAt(ended)
	p := r.slot(number)
	if p.number != number || p.usage == nil {
		*p = page{number, map[subject]*Usage{}}
	}
	s := subject{t.User, t.Method}
	u := p.usage[s]
	if u == nil && len(p.usage) >= pageSize {
		s = subject{}
		u = p.usage[s]
	}
	if u == nil {
		u = &Usage{User: s.user, Method: s.method}
		p.usage[s] = u
	}
	return u
}
