// Package growing has a list that is read all the time and seldom added to.
package growing

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
)

// A List is safe for concurrent use, and read without a lock. The zero value is empty.
type List[T any] struct {
	items atomic.Pointer[[]T]

	mu    sync.Mutex
	grown chan struct{} // closed by the next Add, unless nil
}

// All returns the items so far, which the caller must not change.
func (l *List[T]) All() []T {
	if items := l.items.Load(); items != nil {
		return *items
	}
	return nil
}

// Add appends an item.
func (l *List[T]) Add(item T) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.items.Store(new(append(slices.Clip(l.All()), item)))
	if l.grown != nil {
		close(l.grown)
		l.grown = nil
	}
}

// Follow calls work in a goroutine for each item, now and as they are added, until ctx
// ends. It then waits for them.
func (l *List[T]) Follow(ctx context.Context, work func(i int, item T)) {
	var working sync.WaitGroup
	defer working.Wait()
	for next := 0; ; {
		items, grown := l.watch()
		for i := next; i < len(items); i++ {
			working.Go(func() { work(i, items[i]) })
		}
		next = len(items)
		select {
		case <-grown:
		case <-ctx.Done():
			return
		}
	}
}

func (l *List[T]) watch() (items []T, grown <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.grown == nil {
		l.grown = make(chan struct{})
	}
	return l.All(), l.grown
}
