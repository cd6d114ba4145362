package webdata

import (
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

const (
	// absenceTime is how long a namenode that could not be dialled is tried last.
	absenceTime = time.Minute
	// slowDial is longer than a namenode that is there takes to accept a connection.
	slowDial = 500 * time.Millisecond
)

// absences carry what one request has learnt of the namenodes to the next, which would otherwise
// wait out its own timeout for a machine that has died.
type absences struct {
	mu    sync.Mutex
	since map[string]time.Time // by address
}

func (a *absences) note(addr string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.since == nil {
		a.since = make(map[string]time.Time)
	}
	a.since[addr] = time.Now()
}

// order shuffles addrs, to spread the load, and puts the absent last.
func (a *absences) order(addrs []string) []string {
	a.mu.Lock()
	defer a.mu.Unlock()
	var present, absent []string
	for _, i := range rand.Perm(len(addrs)) {
		if time.Since(a.since[addrs[i]]) < absenceTime {
			absent = append(absent, addrs[i])
		} else {
			present = append(present, addrs[i])
		}
	}
	return slices.Concat(present, absent)
}
