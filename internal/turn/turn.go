// Package turn has the lock for work that waits for the store, the network or the clock.
//
// Behind a [sync.Mutex], callers would pile up for as long as such work hangs, though they
// had given up. Their wait would also stop a fake clock.
package turn

import (
	"context"
	"sync"
)

// A Lock gives its callers a turn each, in order of arrival. The zero value is free.
type Lock struct {
	once  sync.Once
	taken chan struct{}
}

// Take waits for the caller's turn, which it must [Lock.End]. It fails only if it has to
// wait, and ctx ends first.
func (l *Lock) Take(ctx context.Context) error {
	l.once.Do(func() { l.taken = make(chan struct{}, 1) })
	select {
	case l.taken <- struct{}{}:
		return nil
	default:
	}
	select {
	case l.taken <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Wait is [Lock.Take] for a caller that cannot give up.
func (l *Lock) Wait() { _ = l.Take(context.Background()) }

// End passes the turn on.
func (l *Lock) End() { <-l.taken }
