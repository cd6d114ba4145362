package ndbrules

import (
	"fmt"
	"time"

	"herdfs/dal"
)

// An idleTimer has a transaction's locks in its care while the caller is away.
type idleTimer struct {
	timer *time.Timer
	// freed is closed once the timer has fired and freed the locks.
	freed chan struct{}
}

// rest starts the idle timeout, if the store has one.
func (t *transaction) rest() {
	timeout := t.store.opts.IdleTimeout
	if timeout == 0 {
		return
	}
	freed := make(chan struct{})
	t.idle = &idleTimer{freed: freed, timer: time.AfterFunc(timeout, func() {
		t.unlockAllBut(nil)
		close(freed)
	})}
}

// wake stops the idle timeout, and fails if it is too late.
func (t *transaction) wake() error {
	idle := t.idle
	t.idle = nil
	if idle == nil || idle.timer.Stop() {
		return nil
	}
	<-idle.freed
	return fmt.Errorf("%w: it was idle for %v", dal.ErrConflict, t.store.opts.IdleTimeout)
}
