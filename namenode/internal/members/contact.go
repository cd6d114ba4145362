package members

import (
	"errors"
	"time"
)

// settleIntervals is how many heartbeats a member takes no calls after it has joined
// again. Those that reached it while it was frozen are that long in being read, and
// their clients have gone elsewhere.
const settleIntervals = 2

// ErrCutOff says that a member's heartbeats do not reach the store.
var ErrCutOff = errors.New("this namenode is cut off from its database")

// A contact is an unbroken run of heartbeats.
type contact struct {
	since time.Time
	// lost is closed, by timer, if the next is overdue.
	lost  chan struct{}
	timer *time.Timer
}

// keepContact notes a heartbeat, and returns a channel that is closed if there is no
// other before expiry. That does not wait for a heartbeat to fail, which a store that
// has gone silent may put off for a long time.
func (m *Member) keepContact(expiry time.Time) <-chan struct{} {
	log := m.log()
	if m.contact.timer == nil || !m.contact.timer.Stop() {
		if m.contact.timer != nil {
			log.Info("heartbeats reach the store again")
		}
		m.contact.since, m.contact.lost = m.config.Now(), make(chan struct{})
	}
	lost := m.contact.lost
	m.contact.timer = time.AfterFunc(time.Until(expiry), func() {
		log.Warn("no heartbeat has reached the store in time")
		close(lost)
	})
	return lost
}

// CutOff reports whether the member is out of touch with the store, or has only just
// found its way back from an eviction.
func (v *View) CutOff() bool {
	now := time.Now()
	return now.After(v.expiry) || now.Before(v.settled)
}

// Lost returns a channel that is closed when the member next loses touch with the store.
func (v *View) Lost() <-chan struct{} { return v.lost }
