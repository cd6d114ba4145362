package panics

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
)

// A Group is an [errgroup.Group] whose Wait panics if any of its goroutines has, once all have
// ended. So a result that was never filled in cannot pass for a success.
type Group struct {
	group  errgroup.Group
	cancel context.CancelCauseFunc // may be nil
	first  atomic.Pointer[Error]
	// failure is set before the context ends, so that no error which follows from that comes first.
	failure atomic.Pointer[error]
}

// WithContext returns a group, and a context that ends at its first failure or when Wait returns.
func WithContext(ctx context.Context) (*Group, context.Context) {
	ctx, cancel := context.WithCancelCause(ctx)
	return &Group{cancel: cancel}, ctx
}

// SetLimit has [Group.Go] wait while n goroutines run.
func (g *Group) SetLimit(n int) { g.group.SetLimit(n) }

// Go runs work in a goroutine.
func (g *Group) Go(work func() error) {
	g.group.Go(func() error {
		returned := false
		err := Catch(func() error {
			err := work()
			returned = true
			return err
		})
		if caught, _ := errors.AsType[*Error](err); !returned {
			g.first.CompareAndSwap(nil, caught)
		}
		if err != nil {
			g.failure.CompareAndSwap(nil, &err)
			g.stop(err)
		}
		return nil
	})
}

// Wait returns the first error, once every goroutine has ended.
func (g *Group) Wait() error {
	_ = g.group.Wait() // It is given no error.
	g.stop(nil)
	if caught := g.first.Load(); caught != nil {
		panic(handed{caught})
	}
	if err := g.failure.Load(); err != nil {
		return *err
	}
	return nil
}

func (g *Group) stop(cause error) {
	if g.cancel != nil {
		g.cancel(cause)
	}
}

// A WaitGroup is a [Group] of work that has no errors.
type WaitGroup struct{ group Group }

// Go runs work in a goroutine.
func (g *WaitGroup) Go(work func()) { g.group.Go(func() error { work(); return nil }) }

// Wait returns once every goroutine has ended.
func (g *WaitGroup) Wait() { _ = g.group.Wait() }

// handed is a panic that goes on in another goroutine.
type handed struct{ cause *Error }

// String is what the runtime prints if nobody catches it.
func (h handed) String() string { return fmt.Sprintf("%v\n\n%s", h.cause.Value, h.cause.stack) }
