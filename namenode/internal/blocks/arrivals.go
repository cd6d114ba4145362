package blocks

import (
	"slices"
	"sync"

	"herdfs/namenode/internal/chore"
)

// Arrivals wakes the writers that wait for a datanode's report. The zero value
// is ready to use.
type Arrivals struct {
	mu       sync.Mutex
	watchers map[int64][]chore.Bell // by inode id
}

// Watch returns a bell that rings when a replica of a file is finalized, until
// stop is called.
func (a *Arrivals) Watch(inode int64) (bell chore.Bell, stop func()) {
	bell = chore.NewBell()
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.watchers == nil {
		a.watchers = map[int64][]chore.Bell{}
	}
	a.watchers[inode] = append(a.watchers[inode], bell)
	return bell, func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.watchers[inode] = slices.DeleteFunc(a.watchers[inode], func(other chore.Bell) bool { return other == bell })
		if len(a.watchers[inode]) == 0 {
			delete(a.watchers, inode)
		}
	}
}

// Announce rings the bells of files whose replicas have been stored as finalized.
func (a *Arrivals) Announce(inodes ...int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, inode := range inodes {
		for _, bell := range a.watchers[inode] {
			bell.Ring()
		}
	}
}
