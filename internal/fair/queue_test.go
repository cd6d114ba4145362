package fair

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"herdfs/internal/bubble"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A rig's calls block until it is opened.
type rig struct {
	*Queue
	gate  chan struct{}
	open  func()
	calls sync.WaitGroup
}

func withRig(t *testing.T, opts Options, test func(*testing.T, *rig)) {
	bubble.Test(t, func(t *testing.T) {
		r := &rig{Queue: New(opts), gate: make(chan struct{})}
		r.open = sync.OnceFunc(func() { close(r.gate) })
		defer r.Close()
		defer r.calls.Wait()
		defer r.open()
		test(t, r)
	})
}

type job func(Verdict)

func (j job) Begin(v Verdict) { j(v) }

func (r *rig) send(count int, like Ticket, handler func(context.Context)) {
	for range count {
		t := new(like)
		r.calls.Add(1)
		t.Arrived, t.Job = time.Now(), job(func(v Verdict) {
			go func() {
				defer r.calls.Done()
				began := time.Now()
				if v == Proceed {
					handler(t.Context(context.Background()))
				}
				r.Done(t, began, time.Now(), 0)
			}()
		})
		if !r.Submit(t) {
			t.Job.Begin(Proceed)
		}
	}
	synctest.Wait()
}

func (r *rig) block(context.Context) { <-r.gate }
func quick(context.Context)          {}

func (r *rig) state() string { return fmt.Sprint(r.Stats()) }

func TestAWindowNarrowsInCompany(t *testing.T) {
	withRig(t, Options{Window: 2, Places: 1000, Size: 1000}, func(t *testing.T, r *rig) {
		r.send(40, Ticket{User: "a"}, r.block)
		check(t, "alone", r.state(), "{8 32 0 [{a 8 32}]}")
		r.send(5, Ticket{User: "b"}, r.block)
		r.send(5, Ticket{User: "b", Kind: Vital}, r.block)
		r.send(5, Ticket{User: "b", Kind: Exempt}, r.block)
		check(t, "in company", r.state(), "{11 39 0 [{a 8 32} {b 3 7}]}")
		r.open()
		time.Sleep(solitude)
		r.send(40, Ticket{User: "b"}, func(context.Context) { time.Sleep(time.Second) })
		check(t, "alone again", r.state(), "{8 32 0 [{b 8 32}]}")
	})
}

func TestCallsThatStepAsideHoldUpNobody(t *testing.T) {
	withRig(t, Options{Window: 1, Places: 100, Size: 1000}, func(t *testing.T, r *rig) {
		r.send(60, Ticket{User: "a"}, func(ctx context.Context) { StepAside(ctx); r.block(ctx) })
		r.send(5, Ticket{User: "b"}, quick)
		check(t, "state", r.state(), "{10 50 0 [{a 10 50}]}")
	})
}

func TestStepsHaveAWindowOfTheirOwn(t *testing.T) {
	withRig(t, Options{Window: 1, Places: 1000, Size: 1000}, func(t *testing.T, r *rig) {
		var steps atomic.Int32
		r.send(40, Ticket{User: "a"}, func(ctx context.Context) {
			for range 3 {
				_ = Step(ctx, 100, func() error { steps.Add(1); r.block(ctx); return nil })
			}
		})
		r.send(5, Ticket{User: "a"}, quick)
		check(t, "steps begun", steps.Load(), leastAbreast)
		check(t, "state", r.state(), "{0 40 0 [{a 0 40}]}")
		r.Drain()
		r.open()
		r.calls.Wait()
		check(t, "steps in all", steps.Load(), 120)
	})
}

func TestAQueueIsReconfiguredAndDrained(t *testing.T) {
	withRig(t, Options{Window: 1, Places: 2, Size: 3}, func(t *testing.T, r *rig) {
		r.send(6, Ticket{User: "a", Method: "m"}, r.block)
		check(t, "full", r.state(), "{3 1 2 [{a 3 1}]}")
		r.Configure(Options{Off: true})
		r.send(7, Ticket{User: "a", Method: "m"}, quick)
		r.Drain()
		synctest.Wait()
		check(t, "drained", r.state(), "{0 1 2 [{a 0 1}]}")
		check(t, "recent", fmt.Sprint(r.Recent(time.Minute)), "[{a m 7 2 0s}]")
	})
}

func TestAWiderWindowBeginsCallsThatWait(t *testing.T) {
	withRig(t, Options{Window: 1, Places: 1000, Size: 1000}, func(t *testing.T, r *rig) {
		r.send(40, Ticket{User: "a"}, r.block)
		check(t, "before", r.state(), "{24 16 0 [{a 24 16}]}")
		r.Configure(Options{Window: 2, Places: 1000, Size: 1000})
		synctest.Wait()
		check(t, "after", r.state(), "{8 32 0 [{a 8 32}]}")
	})
}

func TestRecentCallsAreBoundedAndAge(t *testing.T) {
	withRig(t, Options{Off: true}, func(t *testing.T, r *rig) {
		r.send(3, Ticket{User: "a", Method: "old"}, func(context.Context) { time.Sleep(time.Second) })
		time.Sleep(2 * time.Minute)
		r.send(5, Ticket{User: "a", Method: "new"}, quick)
		check(t, "a minute", fmt.Sprint(r.Recent(time.Minute)), "[{a new 5 0 0s}]")
		check(t, "an hour", fmt.Sprint(r.Recent(time.Hour)), "[{a new 5 0 0s} {a old 3 0 3s}]")
		time.Sleep(Memory + period)
		for i := range pageSize + 50 {
			r.send(1, Ticket{User: fmt.Sprint(i), Method: "m"}, quick)
		}
		recent := r.Recent(Memory)
		check(t, "entries", len(recent), pageSize+1)
		check(t, "the rest", recent[0], Usage{Calls: 50})
		check(t, "the old are kept", slices.ContainsFunc(recent, func(u Usage) bool { return u.User == "a" }), false)
	})
}
