package fair

import (
	"math"
	"runtime"
	"sync"
	"time"
)

const (
	// roundPerProcessor is the cost of a round for each processor. It is enough to make the
	// poll between rounds cheap, and is over in a fraction of a millisecond.
	roundPerProcessor = 8
	// While other work leaves no processor idle, Go polls only after forcedPoll. So that the
	// calls do not starve then, such a round grows by a unit for each lateUnit that it waited.
	forcedPoll = 10 * time.Millisecond
	lateUnit   = 100 * time.Microsecond
	// A user who has had the server alone for solitude has a window soloFactor times as wide.
	solitude   = 10 * time.Second
	soloFactor = 16
	// unbounded is a limit that is never reached.
	unbounded = math.MaxInt
)

// Options tune a [Queue].
type Options struct {
	// Off has it hold no call back, and only count them.
	Off bool
	// Window is the weight of a user's running calls at which the rest wait. A call weighs
	// its cost, up to an eighth of that.
	Window int
	// Places bounds the running calls, those that have stepped aside included.
	Places int
	// Size bounds the waiting calls. One counts once more for each KiB of its request.
	Size int
	// Failover has a full queue send clients [Elsewhere].
	Failover bool
}

// A Queue holds calls back by user. It is safe for concurrent use.
type Queue struct {
	budget int // of a round
	// Only the goroutine that runs the rounds uses these two.
	poller   poller
	courtesy courtesy
	rounds   sync.WaitGroup

	mu      sync.Mutex
	options Options
	// Each line has the options' limits to itself, so none can starve another.
	ordinary, vital, steps *line
	// last is the user of the last ordinary call, and changed when that last differed from the one before.
	last            string
	changed         time.Time
	crowded         bool
	polling, closed bool
	refused         int64
	recent          tally
}

// New returns a queue, which must be closed.
func New(opts Options) *Queue {
	budget := roundPerProcessor * runtime.GOMAXPROCS(0)
	q := &Queue{
		budget: budget, poller: newPoller(), courtesy: courtesy{yield: yieldThread},
		ordinary: newLine(budget), vital: newLine(budget), steps: newLine(budget),
	}
	q.Configure(opts)
	return q
}

func (q *Queue) lines() [3]*line { return [...]*line{q.ordinary, q.steps, q.vital} }

// Configure changes the options. Calls that wait are served under the new ones.
func (q *Queue) Configure(opts Options) {
	q.mu.Lock()
	defer q.unlock(&tickets{})
	q.options = opts
	q.setLimits()
}

func (q *Queue) setLimits() {
	window, refusal := q.options.Window, Retry
	if !q.crowded {
		window *= soloFactor
	}
	if q.options.Failover {
		refusal = Elsewhere
	}
	for _, n := range q.lines() {
		n.window, n.places, n.limit, n.refusal = window, q.options.Places, q.options.Size, refusal
	}
	q.vital.window = unbounded
	// A step belongs to a call that has a place, and others may be waiting for that to end.
	q.steps.places, q.steps.limit = unbounded, unbounded
	for _, n := range q.lines() {
		n.reviewAll()
	}
}

// unlock sees that a round is coming if one is wanted, and then acts on the verdicts.
func (q *Queue) unlock(decided *tickets) {
	if !q.polling && q.wantsRound() {
		q.polling = true
		q.rounds.Go(q.runRounds)
	}
	q.mu.Unlock()
	decided.begin()
}

func (q *Queue) wantsRound() bool {
	return q.ordinary.wantsRound() || q.steps.wantsRound() || q.vital.wantsRound()
}

func (q *Queue) runRounds() {
	for more := true; more; {
		if q.hasChangesRunning() {
			q.courtesy.giveWay()
		}
		began := time.Now()
		q.poller.await()
		budget := q.budget
		if waited := time.Since(began); waited >= forcedPoll {
			budget += int(waited / lateUnit)
		}

		var decided tickets
		q.mu.Lock()
		for _, n := range q.lines() {
			n.round(budget, &decided)
		}
		more = q.wantsRound()
		q.polling = more
		q.unlock(&decided)
	}
}

func (q *Queue) hasChangesRunning() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.ordinary.changes > 0
}

func (q *Queue) lineOf(t *Ticket) *line {
	if t.Kind == Vital {
		return q.vital
	}
	return q.ordinary
}

// Submit reports whether the queue takes the call, in which case its job gets a verdict.
// Otherwise the caller runs it. Either way, [Queue.Done] must follow.
func (q *Queue) Submit(t *Ticket) (taken bool) {
	if t.Kind == Exempt {
		return false
	}
	var decided tickets
	q.mu.Lock()
	defer q.unlock(&decided)
	switch {
	case q.options.Off:
		return false
	case q.closed:
		t.verdict = Closed
		decided.push(t)
		return true
	case t.Kind != Vital:
		q.noteCompany(t)
	}
	t.queue = q
	q.lineOf(t).submit(t, &decided)
	return true
}

func (q *Queue) noteCompany(t *Ticket) {
	if t.User != q.last && q.last != "" {
		q.changed = t.Arrived
	}
	q.last = t.User
	if crowded := !q.changed.IsZero() && t.Arrived.Sub(q.changed) < solitude; crowded != q.crowded {
		q.crowded = crowded
		q.setLimits()
	}
}

// Done records that a call has ended or been refused. It takes when its handler began and
// ended, and the size of its reply.
func (q *Queue) Done(t *Ticket, began, ended time.Time, reply int) {
	if t.Kind == Exempt {
		return
	}
	q.mu.Lock()
	defer q.unlock(&tickets{})
	if t.lane != nil {
		q.lineOf(t).end(t, reply)
	}
	switch usage := q.recent.at(ended, t); t.verdict {
	case Proceed:
		usage.Calls++
		usage.Busy += ended.Sub(began)
	case Retry, Elsewhere:
		usage.Refused++
		q.refused++
	case Closed:
	}
}

func (q *Queue) stepAside(t *Ticket) {
	q.mu.Lock()
	defer q.unlock(&tickets{})
	if t.lane != nil { // A handler's goroutine may outlive its call.
		q.lineOf(t).stepAside(t)
	}
}

func (q *Queue) submitStep(t *Ticket) {
	var decided tickets
	q.mu.Lock()
	defer q.unlock(&decided)
	q.steps.submit(t, &decided)
}

func (q *Queue) endStep(t *Ticket) {
	q.mu.Lock()
	defer q.unlock(&tickets{})
	q.steps.end(t, 0)
}

// Drain refuses the calls that are waiting, and all later ones. Those that have begun go on.
func (q *Queue) Drain() {
	var decided tickets
	q.mu.Lock()
	defer q.unlock(&decided)
	q.closed = true
	for _, n := range []*line{q.ordinary, q.vital} {
		for n.queued > 0 {
			n.refuse(n.longest.top().waiting.first, Closed, &decided)
		}
	}
}

// Close frees a queue whose handlers have all returned.
func (q *Queue) Close() {
	q.rounds.Wait()
	q.poller.close()
}
