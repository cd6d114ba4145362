package dataserver

import (
	"sync"

	"herdfs/internal/blockserver"
)

// writers are the connections on which pipelines are receiving blocks.
type writers struct {
	mu    sync.Mutex
	conns map[*blockserver.Conn]struct{}
}

func (w *writers) enrol(c *blockserver.Conn) (leave func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.conns == nil {
		w.conns = map[*blockserver.Conn]struct{}{}
	}
	w.conns[c] = struct{}{}
	return func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.conns, c)
	}
}

// EvictWriters breaks every pipeline at this node, and returns how many there were. Their
// clients go on without it, as after a failure. The replicas keep what they have.
func (s *Server) EvictWriters() int {
	s.writers.mu.Lock()
	defer s.writers.mu.Unlock()
	for c := range s.writers.conns {
		c.Close()
	}
	return len(s.writers.conns)
}
