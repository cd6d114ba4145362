package client

import (
	"context"
	"net"
	"sync"
	"time"
)

const (
	// renewalInterval is half of the minute after which others may take a client's files.
	renewalInterval = 30 * time.Second
	// renewalRetry follows a renewal that failed.
	renewalRetry = 5 * time.Second
)

// A lease keeps the files that a client is writing its own. With none open it does nothing.
type lease struct {
	renew func() error

	mu      sync.Mutex
	writers map[*context.CancelCauseFunc]bool // nil once closed
	timer   *time.Timer                       // nil if no renewal is due or running
}

func newLease(renew func() error) *lease {
	return &lease{renew: renew, writers: make(map[*context.CancelCauseFunc]bool)}
}

// hold keeps the lease until release is called. If the client is closed first, so is abort.
func (l *lease) hold(abort context.CancelCauseFunc) (release func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.writers == nil {
		abort(net.ErrClosed)
		return func() {}
	}
	l.writers[&abort] = true
	if l.timer == nil {
		l.timer = time.AfterFunc(renewalInterval, l.tick) // Opening the file has just renewed it.
	}
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.writers, &abort)
	}
}

// tick renews the lease if it is still wanted. A lease that has been lost shows in the
// writers' own calls, so a failure here needs no more than another try.
func (l *lease) tick() {
	if !l.wanted() {
		return
	}
	next := renewalInterval
	if l.renew() != nil {
		next = renewalRetry
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.writers != nil {
		l.timer.Reset(next)
	}
}

func (l *lease) wanted() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.writers) == 0 {
		l.timer = nil
	}
	return l.timer != nil
}

func (l *lease) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for abort := range l.writers {
		(*abort)(net.ErrClosed)
	}
	if l.writers = nil; l.timer != nil {
		l.timer.Stop()
	}
}
