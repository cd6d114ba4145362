package history

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"
)

// The ways in which [Check] fails.
var (
	ErrTwoAnswers = errors.New("copies of a call got different answers")
	ErrNoOrder    = errors.New("no order of these calls explains their answers")
	ErrUndecided  = errors.New("the search for an order ran out of time")
)

// Check returns nil if h keeps the promise. Otherwise the error lists the calls,
// with their times in microseconds, less the reads that do not matter.
func Check(h History, p Promise, timeout time.Duration) error {
	calls, err := mergeCopies(h)
	if err != nil {
		return err
	}
	deadline := time.Now().Add(timeout)
	switch p.search(calls, deadline) {
	case porcupine.Ok:
		return nil
	case porcupine.Illegal:
		kept := p.reduce(calls, deadline)
		h = slices.DeleteFunc(slices.Clone(h), func(c Call) bool {
			return !slices.ContainsFunc(kept, func(k Call) bool { return k.ID == c.ID })
		})
		return fmt.Errorf("%w:\n%v", ErrNoOrder, h)
	default:
		return fmt.Errorf("%w after %v:\n%v", ErrUndecided, timeout, h)
	}
}

// mergeCopies makes one call of the copies of each. It takes effect once: after
// the first copy was sent, and before the first was answered.
func mergeCopies(h History) (calls History, err error) {
	position := map[int32]int{}
	for _, c := range h {
		i, met := position[c.ID]
		if !met {
			position[c.ID], calls = len(calls), append(calls, c)
			continue
		}
		if !c.answer.equal(calls[i].answer) {
			return nil, fmt.Errorf("%w (call %d):\n%v", ErrTwoAnswers, c.ID, h)
		}
		calls[i].Start, calls[i].End = min(calls[i].Start, c.Start), min(calls[i].End, c.End)
	}
	return calls, nil
}

func (p Promise) search(calls History, deadline time.Time) porcupine.CheckResult {
	timeout := time.Until(deadline)
	if timeout <= 0 { // Porcupine would take that for no limit.
		return porcupine.Unknown
	}
	// Times are doubled, so that an acknowledgement has a moment of its own.
	var events []porcupine.Operation
	for _, c := range calls {
		start, end := 2*int64(c.Start), 2*int64(c.End)
		events = append(events, porcupine.Operation{Input: event{Call: c}, Call: start, Return: end})
		if p.excepts(c) {
			events = append(events, porcupine.Operation{Input: event{Call: c, acknowledged: true}, Call: end + 1, Return: end + 1})
		}
	}
	model := porcupine.NondeterministicModel{
		Init: func() []any { return []any{state{tree: newTree(), ids: map[birth]uint64{}}} },
		Step: func(s, e, _ any) (next []any) {
			for _, s := range p.step(s.(state), e.(event)) {
				next = append(next, s)
			}
			return next
		},
		Equal: func(a, b any) bool { return a.(state).equal(b.(state)) },
		Hash:  func(s any) uint64 { return s.(state).hash() },
	}
	return porcupine.CheckOperationsTimeout(model.ToModel(), events, timeout)
}

// reduce drops reads, in ever smaller runs, for as long as there is still no
// order. To drop a read never makes a sound history unsound.
func (p Promise) reduce(calls History, deadline time.Time) History {
	isRead := func(c Call) bool { return c.op.verb.reads() }
	for run := len(calls); run > 0; run /= 2 {
		for end := len(calls); end > 0; end -= run {
			start := max(0, end-run)
			fewer := slices.Concat(calls[:start], slices.DeleteFunc(slices.Clone(calls[start:end]), isRead), calls[end:])
			if len(fewer) < len(calls) && p.search(fewer, deadline) == porcupine.Illegal {
				calls = fewer
			}
		}
	}
	return calls
}
