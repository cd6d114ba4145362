package members

import "time"

// shortestRestart is less than any database takes to stop and serve again.
const shortestRestart = 10 * time.Second

// outages counts the times that the database may have restarted, and so lost its last commits.
// The member's own row shows only a loss that has taken a heartbeat.
type outages struct {
	count int64
	// sureAt is when the last round that succeeded ended, and failed whether one has failed since.
	sureAt time.Time
	failed bool
}

// ending returns the count as of a round that has just reached the store. A process that was
// frozen has seen nothing fail, so a long silence counts too.
func (o outages) ending(timeout time.Duration) outages {
	if !o.sureAt.IsZero() && (o.failed || time.Since(o.sureAt) > max(timeout, shortestRestart)) {
		o.count++
	}
	return outages{count: o.count, sureAt: time.Now()}
}
