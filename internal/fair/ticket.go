package fair

import (
	"context"
	"time"
)

// A Kind says how a method's calls are queued.
type Kind uint8

// The kinds of call.
const (
	Ordinary Kind = iota
	// Listing is ordinary, but costs in proportion to its reply.
	Listing
	// Change is ordinary, but will wait for the store, and so may begin ahead of its turn.
	Change
	// Vital calls keep a client alive, or let an operator in. They are queued apart, and
	// have no window.
	Vital
	// Exempt calls are neither queued nor counted.
	Exempt
)

// A Verdict ends a call's wait.
type Verdict uint8

// The verdicts. All but the first are refusals.
const (
	Proceed Verdict = iota
	// Retry and Elsewhere mean that the queue is full, and that the user has the most in it.
	Retry
	Elsewhere
	Closed
)

// TooBusy starts the message of a refusal for overload, as it does in Hadoop.
const TooBusy = "Server too busy"

// A Job is a call that waits for a verdict.
type Job interface {
	// Begin is called once, and must not block.
	Begin(Verdict)
}

// A Ticket is a call's place in a [Queue].
type Ticket struct {
	Job          Job
	User, Method string
	Kind         Kind
	// Size is the request's, in bytes.
	Size int
	// Source numbers the call's connection, or is 0 if it has none.
	Source  uint64
	Arrived time.Time

	queue *Queue
	ctx   callContext
	// extra is what a step costs beyond the least.
	extra int
	// lane is set while the call waits or runs.
	lane *lane
	// weight is what it holds of its lane's window.
	weight     int
	verdict    Verdict
	prev, next *Ticket
}

const (
	// roomBytes is the unit of room in a queue. A waiting call takes one, and one more for
	// each that its request fills.
	roomBytes = 1 << 10
	// A unit of cost buys so much of a request, which if large is mostly a file's bytes, or of a listing.
	requestBytes = 16 << 10
	listingBytes = 1 << 10
)

func (t *Ticket) room() int { return 1 + t.Size/roomBytes }

// tickets is a list, oldest first.
type tickets struct{ first, last *Ticket }

func (l *tickets) push(t *Ticket) {
	if t.prev = l.last; t.prev == nil {
		l.first = t
	} else {
		t.prev.next = t
	}
	l.last = t
}

func (l *tickets) remove(t *Ticket) {
	if t.prev == nil {
		l.first = t.next
	} else {
		t.prev.next = t.next
	}
	if t.next == nil {
		l.last = t.prev
	} else {
		t.next.prev = t.prev
	}
	t.prev, t.next = nil, nil
}

// begin gives each its verdict, and empties the list.
func (l *tickets) begin() {
	for t := l.first; t != nil; t = l.first {
		l.remove(t)
		t.Job.Begin(t.verdict)
	}
}

// Context returns a child of parent by which the call's handler may use [StepAside] and
// [Step]. It may be called once.
func (t *Ticket) Context(parent context.Context) context.Context {
	t.ctx = callContext{parent, t}
	return &t.ctx
}

type callContext struct {
	context.Context
	ticket *Ticket
}

type ticketKey struct{}

func (c *callContext) Value(key any) any {
	if key == (ticketKey{}) {
		return c.ticket
	}
	return c.Context.Value(key)
}

// queued returns the ticket of ctx's call, or nil if that did not come through a queue.
func queued(ctx context.Context) *Ticket {
	if t, ok := ctx.Value(ticketKey{}).(*Ticket); ok && t.queue != nil {
		return t
	}
	return nil
}

// StepAside is for a handler that is about to wait for something other than the store. It
// takes the call out of its user's window, so that the user's other calls go on.
func StepAside(ctx context.Context) {
	if t := queued(ctx); t != nil {
		t.queue.stepAside(t)
	}
}

// Step runs one of the many steps of a long call, in its user's turn. The call steps aside,
// and the user's steps have a window of their own. A step must not wait for another.
func Step(ctx context.Context, cost int, step func() error) error {
	call := queued(ctx)
	if call == nil {
		return step()
	}
	turn := make(signal, 1)
	t := &Ticket{Job: turn, User: call.User, Source: call.Source, extra: cost - 1}
	call.queue.stepAside(call)
	call.queue.submitStep(t)
	<-turn
	defer call.queue.endStep(t)
	return step()
}

type signal chan struct{}

func (s signal) Begin(Verdict) { s <- struct{}{} }
