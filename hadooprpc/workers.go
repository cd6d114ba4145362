package hadooprpc

import "sync"

// maxIdleWorkers bounds the goroutines kept after a burst of calls.
const maxIdleWorkers = 512

// workerPool runs invocations on goroutines that it reuses, because a new
// goroutine would grow its stack, by copying, several times in every call.
//
// It starts a worker whenever none is idle, so handlers that block do not hold
// up others. The idle worker that ran last is chosen first: its stack is the
// least likely to have been shrunk or to have left the processor's cache.
type workerPool struct {
	workers sync.WaitGroup

	mu     sync.Mutex
	idle   []chan *invocation
	closed bool
}

func (p *workerPool) run(inv *invocation) {
	p.mu.Lock()
	last := len(p.idle) - 1
	if last < 0 {
		p.mu.Unlock()
		p.workers.Go(func() { p.work(inv) })
		return
	}
	inbox := p.idle[last]
	p.idle = p.idle[:last]
	p.mu.Unlock()
	inbox <- inv
}

func (p *workerPool) work(inv *invocation) {
	inbox := make(chan *invocation, 1)
	var scratch []byte
	for inv != nil {
		scratch = recycle(inv.from.execute(scratch, inv))
		if !p.park(inbox) {
			return
		}
		inv = <-inbox
	}
}

// park lists a worker as idle, or returns false if it should end.
func (p *workerPool) park(inbox chan *invocation) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed || len(p.idle) >= maxIdleWorkers {
		return false
	}
	p.idle = append(p.idle, inbox)
	return true
}

// close ends the workers and waits for them. run must not be called again.
func (p *workerPool) close() {
	p.mu.Lock()
	p.closed = true
	for _, inbox := range p.idle {
		close(inbox)
	}
	p.idle = nil
	p.mu.Unlock()
	p.workers.Wait()
}
