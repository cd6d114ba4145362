package fair

import "time"

const (
	// At most one part in courtesyShare of the time is given away, and at most maxCourtesy of
	// that is saved up.
	courtesyShare = 3
	maxCourtesy   = 10 * time.Millisecond
)

// A courtesy lets other threads have the processor for a moment.
//
// A sync is finished by one of the kernel's threads, which has no choice of processor. A server
// that is never idle would keep it waiting until the next tick, many times as long as a fast disk
// takes. But a busy neighbour would take a whole tick at every chance, so the time is rationed.
type courtesy struct {
	yield func()
	// earned is when the time that has been given will have been earned.
	earned time.Time
}

func (c *courtesy) giveWay() {
	began := time.Now()
	if began.Before(c.earned) {
		return
	}
	c.yield()
	if earliest := began.Add(-courtesyShare * maxCourtesy); c.earned.Before(earliest) {
		c.earned = earliest
	}
	c.earned = c.earned.Add(courtesyShare * time.Since(began))
}
