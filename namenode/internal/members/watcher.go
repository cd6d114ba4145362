package members

import (
	"time"

	"herdfs/ndbschema"
)

// A watcher times how long each member's counter has stood still. It compares no
// clocks, and counts only time in which it was itself watching, so that an outage
// of the store or a pause of its own is held against nobody.
type watcher struct {
	watched []watched // in order of id
	last    time.Time
}

type watched struct {
	ndbschema.Namenode
	stillFor time.Duration
}

// observe takes the members as they are now. It is to be called once an interval.
func (w *watcher) observe(present []ndbschema.Namenode, now time.Time, interval time.Duration) {
	before := make(map[ndbschema.Namenode]time.Duration, len(w.watched))
	for _, member := range w.watched {
		before[member.Namenode] = member.stillFor
	}
	w.watched = make([]watched, len(present))
	for i, member := range present {
		w.watched[i].Namenode = member
		if stillFor, same := before[member]; same {
			w.watched[i].stillFor = stillFor + min(now.Sub(w.last), interval)
		}
	}
	w.last = now
}

// toEvict returns the members that have timed out, if it falls to self to evict
// them: that is, if every member before self is among them.
func (w *watcher) toEvict(self int64) (suspects []ndbschema.Namenode) {
	for _, member := range w.watched {
		switch {
		case member.ID == self:
		case member.stillFor >= timeoutOf(&member.Namenode):
			suspects = append(suspects, member.Namenode)
		case member.ID < self:
			return nil
		}
	}
	return suspects
}
