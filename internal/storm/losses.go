package storm

import (
	"slices"
	"sync"
	"time"

	"herdfs/internal/simdisk"
)

// losses records the two events that HerdFS's promises make an exception for. It is the one
// place that says what they excuse.
type losses struct {
	mu                  sync.Mutex
	restarts, powerCuts []time.Time
}

// restart notes that the database has stopped, and lost its latest commits.
func (l *losses) restart() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.restarts = append(l.restarts, time.Now())
}

// powerCut notes that a datanode has lost the bytes that it had not synced.
func (l *losses) powerCut() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.powerCuts = append(l.powerCuts, time.Now())
}

// horizon returns the time from which the first restart since began may have undone
// acknowledged changes, if there has been one.
func (l *losses) horizon(began time.Time) (_ time.Time, restarted bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if i, _ := slices.BinarySearchFunc(l.restarts, began, time.Time.Compare); i < len(l.restarts) {
		return l.restarts[i].Add(-checkpointInterval), true
	}
	return time.Time{}, false
}

func (l *losses) restartedSince(began time.Time) bool {
	_, restarted := l.horizon(began)
	return restarted
}

// exposures counts the power cuts that may each have taken one copy of bytes that were written,
// and not synced, between two times.
func (l *losses) exposures(from, to time.Time) (n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, cut := range l.powerCuts {
		if !cut.Before(from) && !cut.After(writtenBack(to)) {
			n++
		}
	}
	return n
}

func (l *losses) exposes(from, to time.Time) bool { return l.exposures(from, to) > 0 }

// writtenBack returns when bytes that were written at a time are on the disk, synced or not.
func writtenBack(written time.Time) time.Time { return written.Add(simdisk.WriteBack) }
