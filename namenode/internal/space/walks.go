package space

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	// mostWalks are remembered, and mostSteps taken at once among them.
	mostWalks, mostSteps = 32, 2
	// shelfLife is how long a walk is remembered after it last moved. One that is done is kept for
	// at most worth times what it took, so that a small tree's figures are always fresh.
	shelfLife, worth = 10 * time.Minute, 20
)

// Walks are the walks of one namenode. They are safe for concurrent use.
type Walks struct {
	now   func() time.Time
	steps chan struct{}

	mu    sync.Mutex
	walks map[Query]*walk
	until map[Query]time.Time
}

// NewWalks returns none yet.
func NewWalks(now func() time.Time) *Walks {
	return &Walks{now: now, steps: make(chan struct{}, mostSteps), walks: map[Query]*walk{}, until: map[Query]time.Time{}}
}

// Forget drops the walk of a query if it began by some time, so that the next starts afresh.
func (ws *Walks) Forget(q Query, beganBy time.Time) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	if w := ws.walks[q]; w != nil && !w.found.Began.After(beganBy) {
		ws.drop(q)
	}
}

// Advance takes the walk of a query further, until it is done or patience has run out. A step that
// has begun is finished unless ctx ends, so even a slow store lets it move. The report is good
// with an error too, and the walk can then go on.
func (ws *Walks) Advance(ctx context.Context, q Query, list Lister, patience time.Duration, o Order) (Report, error) {
	w := ws.find(q)
	waiting, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var err error
	takeTurn := func() (done bool) {
		defer func() { <-w.turn }()
		if done = w.found.Done; !done && acquire(waiting, ws.steps) {
			defer func() { <-ws.steps }()
			err = w.step(ctx, list)
			ws.touch(w)
		}
		return done
	}
	for done := false; !done && err == nil && acquire(waiting, w.turn); {
		done = takeTurn()
	}
	return w.report(o), err
}

// acquire takes a place in a semaphore, unless ctx ends first.
func acquire(ctx context.Context, semaphore chan<- struct{}) bool {
	if ctx.Err() != nil {
		return false
	}
	select {
	case semaphore <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	}
}

// find returns the walk of a query, which may be new. Room for that is made at the cost of the user
// who has most, so nobody can crowd the others out.
func (ws *Walks) find(q Query) *walk {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	now, counts := ws.now(), map[string]int{q.User: 1}
	for other, until := range ws.until {
		if now.After(until) {
			ws.drop(other)
		} else {
			counts[other.User]++
		}
	}
	if ws.walks[q] != nil {
		return ws.walks[q]
	}
	if len(ws.walks) == mostWalks {
		ws.drop(slices.MinFunc(slices.Collect(maps.Keys(ws.walks)), func(a, b Query) int {
			return cmp.Or(cmp.Compare(counts[b.User], counts[a.User]), ws.until[a].Compare(ws.until[b]))
		}))
	}
	ws.walks[q], ws.until[q] = newWalk(q, now), now.Add(shelfLife)
	return ws.walks[q]
}

// touch is for the holder of the walk's turn.
func (ws *Walks) touch(w *walk) {
	now, life := ws.now(), shelfLife
	if w.found.Done {
		life = min(life, worth*now.Sub(w.found.Began))
	}
	ws.mu.Lock()
	defer ws.mu.Unlock()
	if ws.walks[w.Query] == w {
		ws.until[w.Query] = now.Add(life)
	}
}

func (ws *Walks) drop(q Query) {
	delete(ws.walks, q)
	delete(ws.until, q)
}
