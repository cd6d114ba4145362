package storm

import (
	"context"
	"errors"
	"sync"
	"time"

	"herdfs/internal/config"
)

const (
	owners, rivals = 4, 3
	// burst is the most operations that a client begins on one beat.
	burst = 8
)

// A workload is owners, who each know exactly what their directories hold, and rivals, who
// race each other in a tree that they share.
type workload struct {
	storm    *storm
	sessions []*session
	owners   []*owner
	relay    *relay
	steps    []func(context.Context)
}

// newWorkload returns once the directories that the clients begin with are safe from any fault.
func newWorkload(ctx context.Context, s *storm) (_ *workload, err error) {
	w := &workload{storm: s, relay: newRelay(s.losses)}
	defer func() {
		if err != nil {
			w.leave()
		}
	}()
	operator, err := s.newSession(ctx, config.UserName())
	if err != nil {
		return nil, err
	}
	defer operator.close()
	dirs := []string{commons, fenced, track}
	for i := range owners + rivals {
		c, err := s.newSession(ctx, user)
		if err != nil {
			return nil, err
		}
		if w.sessions = append(w.sessions, c); i < owners {
			o := &owner{session: c, home: "/" + c.name}
			dirs, w.owners, w.steps = append(dirs, o.home), append(w.owners, o), append(w.steps, o.step)
		} else {
			w.steps = append(w.steps, (&rival{c, w.relay}).step)
		}
	}
	for _, dir := range dirs {
		if err := errors.Join(operator.Mkdir(dir, 0o777), operator.setQuota(ctx, dir)); err != nil {
			return nil, err
		}
	}
	err = operator.CreateEmptyFile(batonAt(0))
	time.Sleep(2 * checkpointInterval)
	return w, err
}

// run has every client work until calm is closed, and then leave.
func (w *workload) run(ctx context.Context, calm <-chan struct{}) {
	defer w.leave()
	var working sync.WaitGroup
	defer working.Wait()
	for i, step := range w.steps {
		c := w.sessions[i]
		c.Client = c.WithContext(ctx)
		working.Go(func() {
			for w.storm.awaitBeat(); !isClosed(calm); w.storm.awaitBeat() {
				for range 1 + c.random.IntN(burst) {
					step(ctx)
				}
			}
		})
	}
}

func (w *workload) leave() {
	for _, c := range w.sessions {
		c.close()
	}
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
