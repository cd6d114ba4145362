package replicas

import (
	"slices"
	"sync"
)

// maxSuspects bounds a volume's queue. The regular scan comes to the rest.
const maxSuspects = 1024

// Suspects queues the blocks of one volume that should be verified soon.
type Suspects struct {
	added chan struct{}

	mu  sync.Mutex
	ids []int64
}

// Suspects returns the queue of a volume.
func (p *Pool) Suspects(volume int) *Suspects { return p.shares.All()[volume].suspects }

// Suspect has the replica verified ahead of its turn.
func (r *Reader) Suspect() { r.pool.Suspects(int(r.held.volume)).add(r.held.id) }

func (s *Suspects) add(id int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.ids) < maxSuspects && !slices.Contains(s.ids, id) {
		s.ids = append(s.ids, id)
	}
	select {
	case s.added <- struct{}{}:
	default:
	}
}

// Added gets a value after a block is queued.
func (s *Suspects) Added() <-chan struct{} { return s.added }

// Take empties the queue.
func (s *Suspects) Take() []int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	ids := s.ids
	s.ids = nil
	return ids
}
