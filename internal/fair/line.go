package fair

import (
	"container/heap"
	"maps"
)

const (
	// leastAbreast is how many calls fit in a window, however costly.
	leastAbreast = 8
	// idleLanes is about how many lanes are kept beyond twice those in use.
	idleLanes = 1024
)

// A lane is one user's calls in a [line].
type lane struct {
	waiting tickets
	// due is the line's clock at which the user has had no more than the others.
	due int64
	// listing is the average cost of its recent listings, beyond the least.
	listing int
	source  uint64 // of the call that began last
	// passes is the cost at which its changes may yet begin out of turn. Only a turn renews it,
	// or else they could take its whole share, and its waiting calls never begin.
	passes int

	queued, room    int // of those waiting
	running, weight int

	readyAt, crampedAt, longestAt int // its indexes in the line's heaps, plus one
}

func (l *lane) idle() bool { return l.queued == 0 && l.running == 0 }

// A line orders calls by start-time fair queueing. It has no lock, and tells of its decisions
// by adding tickets to a list.
//
// A lane with calls waiting is in ready; or in cramped, until anybody's calls have left it enough
// places; or else it has filled its window, and the end of a call of its own has it reviewed.
type line struct {
	// burst is how far ahead of the clock a user may be without waiting for a round.
	burst int
	// window bounds a lane's weight, places all the running calls, and limit the room of all that wait.
	window, places, limit int
	refusal               Verdict

	lanes                   map[string]*lane
	sweepAt                 int
	ready, cramped, longest lanes
	// clock is the due time of the last call that a round began, and horizon the latest of any lane.
	clock, horizon        int64
	queued, room, running int
	// changes counts those that are running. More may begin out of turn, at a cost of up to
	// passes before the next round.
	changes, passes int
}

func newLine(burst int) *line {
	return &line{
		burst: burst, lanes: map[string]*lane{},
		ready:   lanes{before: func(a, b *lane) bool { return a.due < b.due }, index: func(l *lane) *int { return &l.readyAt }},
		cramped: lanes{before: func(a, b *lane) bool { return a.running < b.running }, index: func(l *lane) *int { return &l.crampedAt }},
		longest: lanes{before: func(a, b *lane) bool { return a.room > b.room }, index: func(l *lane) *int { return &l.longestAt }},
	}
}

// laneOf forgets the idle lanes whenever they have come to outnumber the others.
func (n *line) laneOf(user string) *lane {
	l := n.lanes[user]
	if l != nil {
		return l
	}
	if len(n.lanes) >= n.sweepAt {
		maps.DeleteFunc(n.lanes, func(_ string, l *lane) bool { return l.idle() })
		n.sweepAt = 2*len(n.lanes) + idleLanes
	}
	l = new(lane)
	n.lanes[user] = l
	return l
}

// submit begins a call or queues it. If the line is then too long, it refuses the newest
// calls of whoever has most.
func (n *line) submit(t *Ticket, decided *tickets) {
	l := n.laneOf(t.User)
	t.lane, l.due = l, max(l.due, n.clock)
	switch first := l.queued == 0; {
	case !n.fits(l, l.queued):
	case first && l.running == 0 && t.Source != 0 && t.Source == l.source:
		// A client that makes one call at a time has waited for a poll already.
		n.begin(t, decided)
		return
	case first && l.due < n.clock+int64(n.burst):
		n.charge(l, n.begin(t, decided))
		return
	case t.Kind == Change && n.passes > 0 && l.passes > 0:
		cost := n.begin(t, decided)
		n.passes, l.passes = n.passes-cost, l.passes-cost
		n.charge(l, cost)
		n.review(l)
		return
	}
	l.waiting.push(t)
	n.count(t, +1)
	// A request that is larger than the whole queue may wait alone.
	for n.room > n.limit && n.queued > 1 {
		heaviest := n.longest.top()
		if heaviest.room == l.room {
			heaviest = l
		}
		n.refuse(heaviest.waiting.last, n.refusal, decided)
	}
}

// fits reports whether a lane has room for a call, besides so many others. It leaves as many
// places free as the user holds, so that some are always left for other users.
func (n *line) fits(l *lane, others int) bool {
	return l.weight+others < n.window && l.running+others < n.places-n.running-others
}

// begin returns the call's cost.
func (n *line) begin(t *Ticket, decided *tickets) int {
	l := t.lane
	cost := 1 + t.extra + t.Size/requestBytes
	if t.Kind == Listing {
		cost += l.listing
	}
	t.weight = min(cost, max(1, n.window/leastAbreast))
	l.weight, l.source = l.weight+t.weight, t.Source
	l.running++
	n.running++
	if t.Kind == Change {
		n.changes++
	}
	decided.push(t)
	return cost
}

func (n *line) charge(l *lane, cost int) {
	l.due += int64(cost)
	n.horizon = max(n.horizon, l.due)
}

func (n *line) refuse(t *Ticket, v Verdict, decided *tickets) {
	t.lane.waiting.remove(t)
	n.count(t, -1)
	t.lane, t.verdict = nil, v
	decided.push(t)
}

// count records that a call has joined its lane's list, or left it.
func (n *line) count(t *Ticket, sign int) {
	l := t.lane
	l.queued, l.room = l.queued+sign, l.room+sign*t.room()
	n.queued, n.room = n.queued+sign, n.room+sign*t.room()
	n.longest.place(l, l.queued > 0)
	n.review(l)
}

// review puts a lane with what it waits for. It saves up no turns meanwhile.
func (n *line) review(l *lane) {
	l.due = max(l.due, n.clock)
	ready := l.running == 0 || n.fits(l, 0)
	n.ready.place(l, l.queued > 0 && ready)
	n.cramped.place(l, l.queued > 0 && !ready && l.weight < n.window)
}

// reviewAll follows a change of the limits.
func (n *line) reviewAll() {
	for _, l := range n.longest.all {
		n.review(l)
	}
}

func (n *line) wantsRound() bool { return n.ready.Len() > 0 && n.running < n.places }

// round begins calls until their cost reaches budget.
func (n *line) round(budget int, decided *tickets) {
	n.passes = n.burst
	for budget > 0 && n.wantsRound() {
		l := n.ready.top()
		if !n.fits(l, 0) {
			n.review(l)
			continue
		}
		t := l.waiting.first
		l.waiting.remove(t)
		cost := n.begin(t, decided)
		n.clock, budget, l.passes = l.due, budget-cost, n.burst
		n.charge(l, cost)
		n.count(t, -1)
	}
	if n.ready.Len() == 0 {
		n.clock = n.horizon // Nobody is owed a turn.
	}
}

func (n *line) stepAside(t *Ticket) {
	t.lane.weight, t.weight = t.lane.weight-t.weight, 0
	n.review(t.lane)
}

// end takes the size of the call's reply.
func (n *line) end(t *Ticket, reply int) {
	l := t.lane
	if t.Kind == Listing {
		l.listing = (l.listing + reply/listingBytes) / 2
	}
	l.running--
	n.running--
	if t.Kind == Change {
		n.changes--
	}
	n.stepAside(t)
	t.lane = nil
	for n.cramped.Len() > 0 && n.fits(n.cramped.top(), 0) {
		n.review(n.cramped.top())
	}
}

// lanes is a heap whose members know their place in it.
type lanes struct {
	all    []*lane
	before func(a, b *lane) bool
	index  func(*lane) *int
}

func (h *lanes) top() *lane { return h.all[0] }

// place adds, moves or removes a lane.
func (h *lanes) place(l *lane, member bool) {
	switch i := *h.index(l) - 1; {
	case i >= 0 && member:
		heap.Fix(h, i)
	case i >= 0:
		heap.Remove(h, i)
	case member:
		heap.Push(h, l)
	}
}

func (h *lanes) Len() int           { return len(h.all) }
func (h *lanes) Less(i, j int) bool { return h.before(h.all[i], h.all[j]) }

func (h *lanes) Swap(i, j int) {
	h.all[i], h.all[j] = h.all[j], h.all[i]
	*h.index(h.all[i]), *h.index(h.all[j]) = i+1, j+1
}

func (h *lanes) Push(l any) {
	h.all = append(h.all, l.(*lane))
	*h.index(l.(*lane)) = len(h.all)
}

func (h *lanes) Pop() any {
	last := len(h.all) - 1
	l := h.all[last]
	h.all[last], h.all, *h.index(l) = nil, h.all[:last], 0
	return l
}
