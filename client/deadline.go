package client

import (
	"context"
	"os"
	"sync/atomic"
	"time"
)

// A deadline bounds the calls on a file that begin after it is set. The zero value is none.
type deadline struct {
	at atomic.Pointer[time.Time]
}

func (d *deadline) set(t time.Time) { d.at.Store(&t) }

// enforce has interrupt called if the deadline passes before done is. It fails if that has
// passed already.
func (d *deadline) enforce(interrupt context.CancelCauseFunc) (done func(), _ error) {
	at := d.at.Load()
	if at == nil || at.IsZero() {
		return func() {}, nil
	}
	left := time.Until(*at)
	if left <= 0 {
		return nil, os.ErrDeadlineExceeded
	}
	timer := time.AfterFunc(left, func() { interrupt(os.ErrDeadlineExceeded) })
	return func() { timer.Stop() }, nil
}
