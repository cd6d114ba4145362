package service

import (
	"math"
	"sync"

	"herdfs/hadooprpc"
	"herdfs/namenode/internal/fault"
)

// lastCalls has the latest incremental report of each datanode.
//
// A datanode sends one at a time. If it gives up on a call, the next has all that is still true
// of it. So a call that has been overtaken has nothing to add, and might bring back a replica
// that has been deleted since.
type lastCalls struct {
	mu sync.Mutex
	of map[int64]callName
}

type callName struct {
	client string
	number int32
}

// follows reports whether one client has made c after other. Numbers go round at 2^31.
func (c callName) follows(other callName) bool {
	lead := (c.number - other.number) & math.MaxInt32
	return c.client == other.client && c.client != "" && min(c.number, other.number) >= 0 && lead > 0 && lead <= math.MaxInt32/2
}

// note returns a check that fails once the call has been overtaken.
func (l *lastCalls) note(datanode int64, call *hadooprpc.Call) (inOrder func() error) {
	name := callName{string(call.ClientID), call.ID}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.of == nil {
		l.of = map[int64]callName{}
	}
	if !l.of[datanode].follows(name) {
		l.of[datanode] = name
	}
	return func() error {
		l.mu.Lock()
		defer l.mu.Unlock()
		if last := l.of[datanode]; last.follows(name) {
			return fault.Busy.Errorf("the report in call %d has been overtaken by that in call %d", name.number, last.number)
		}
		return nil
	}
}
