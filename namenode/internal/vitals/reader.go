package vitals

import (
	"context"
	"fmt"
	"sync"
	"time"

	"herdfs/internal/panics"
	"herdfs/namenode/internal/chore"
)

const (
	// patience is how long anybody waits for the store. It is well within a scrape's timeout.
	patience = 2 * time.Second
	// rest lies between readings, however many ask.
	rest = 100 * time.Millisecond
)

var errSlow = fmt.Errorf("the store has not answered within %v", patience)

// A Reader reads the store when it is asked to, once for all who are waiting. So the store
// is asked nothing while nobody looks, and a store that hangs holds up one goroutine.
type Reader[T any] struct {
	name string
	read func(context.Context) (T, error)
	bell chore.Bell

	mu   sync.Mutex
	next *reading // has yet to begin; nil if nobody wants it
	last T
}

type reading struct {
	done chan struct{}
	err  error
}

// NewReader returns a reader whose [Reader.Chore] must be run.
func NewReader[T any](name string, read func(context.Context) (T, error)) *Reader[T] {
	return &Reader[T]{name: name, read: read, bell: chore.NewBell()}
}

// Chore does the reading.
func (r *Reader[T]) Chore() chore.Chore {
	return chore.Chore{Name: r.name, Round: r.round, Interval: time.Hour, Rest: rest, Bell: r.bell}
}

// round leaves an error to those who asked, and returns only a panic.
func (r *Reader[T]) round(ctx context.Context) error {
	r.mu.Lock()
	wanted := r.next
	r.next = nil
	r.mu.Unlock()
	if wanted == nil {
		return nil
	}
	defer close(wanted.done)
	wanted.err = panics.Catch(func() error {
		figures, err := r.read(ctx)
		if err == nil {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.last = figures
		}
		return err
	})
	if panics.Is(wanted.err) {
		return wanted.err
	}
	return nil
}

// Fresh returns figures that were read after the call began. Failing that, it returns
// [Reader.Last] and the reason.
func (r *Reader[T]) Fresh(ctx context.Context) (_ T, err error) {
	r.mu.Lock()
	if r.next == nil {
		r.next = &reading{done: make(chan struct{})}
	}
	wanted := r.next
	r.mu.Unlock()
	r.bell.Ring()
	select {
	case <-wanted.done:
		err = wanted.err
	case <-time.After(patience):
		err = errSlow
	case <-ctx.Done():
		err = ctx.Err()
	}
	return r.Last(), err
}

// Last returns the latest figures, or else the zero value.
func (r *Reader[T]) Last() T {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.last
}
