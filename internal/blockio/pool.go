package blockio

import (
	"slices"
	"sync"
	"time"
)

const (
	// idleTime is how long a connection is kept. A datanode hangs up after 4 s by default.
	idleTime = 3 * time.Second
	// maxIdle bounds the connections kept for one address. Each holds a thread of Apache's
	// datanode.
	maxIdle = 64
)

// pool holds idle connections. The zero value is empty and ready.
type pool struct {
	mu      sync.Mutex
	byAddr  map[string][]idleConn // oldest first
	sweeper *time.Timer           // nil if no sweep is due
	closed  bool
}

type idleConn struct {
	*conn
	since time.Time
}

// take returns the connection to addr that was used last, or nil. Those that a burst of
// reads left behind thus grow old and go.
func (p *pool) take(addr string) *conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	idle := p.byAddr[addr]
	if len(idle) == 0 {
		return nil
	}
	last := len(idle) - 1
	cn := idle[last].conn
	p.byAddr[addr] = slices.Delete(idle, last, last+1)
	return cn
}

func (p *pool) put(cn *conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed || len(p.byAddr[cn.addr]) == maxIdle {
		cn.close()
		return
	}
	if p.byAddr == nil {
		p.byAddr = make(map[string][]idleConn)
	}
	p.byAddr[cn.addr] = append(p.byAddr[cn.addr], idleConn{cn, time.Now()})
	if p.sweeper == nil {
		p.sweeper = time.AfterFunc(idleTime, p.sweep)
	}
}

// sweep closes the connections whose time is up, and runs again when the next one's is.
func (p *pool) sweep() {
	p.mu.Lock()
	defer p.mu.Unlock()
	next := idleTime
	for addr, idle := range p.byAddr {
		for len(idle) > 0 && time.Since(idle[0].since) >= idleTime {
			idle[0].close()
			idle = slices.Delete(idle, 0, 1)
		}
		if len(idle) == 0 {
			delete(p.byAddr, addr)
			continue
		}
		p.byAddr[addr], next = idle, min(next, idleTime-time.Since(idle[0].since))
	}
	p.sweeper = nil
	if len(p.byAddr) > 0 {
		p.sweeper = time.AfterFunc(next, p.sweep)
	}
}

func (p *pool) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.sweeper != nil {
		p.sweeper.Stop()
	}
	for _, idle := range p.byAddr {
		for _, cn := range idle {
			cn.close()
		}
	}
	p.byAddr, p.closed = nil, true
}
