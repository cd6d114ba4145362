package storm

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/internal/simdisk"
	"herdfs/internal/simnet"
	"herdfs/internal/simstore"
)

// restartPause is how long a server that has stopped by itself stays down.
const restartPause = 2 * time.Second

// A machine runs one server, and starts it again whenever it ends.
type machine struct {
	name, ip string
	log      logrus.FieldLogger
	network  *simnet.Network
	// disk is a datanode's. Pebble's is in embedded. Either may be nil.
	disk     *simdisk.Disk
	embedded *simstore.Embedded
	// equip gives a new process what it needs besides the network. Then serve is its life.
	equip func(*process)
	serve func(context.Context, *process) error

	skew atomic.Int64

	mu      sync.Mutex
	current *process // nil while it is down
	upAt    time.Time
	// leaks are what processes that stopped in good order had failed to release.
	leaks []error
}

// A process is one life of a server, and its ties to the world.
type process struct {
	net    *simnet.Process
	mount  *simdisk.Mount
	link   *simstore.Link
	pebble dal.Store
	stop   context.CancelFunc
	dead   chan struct{}
}

func (m *machine) now() time.Time { return time.Now().Add(time.Duration(m.skew.Load())) }

// supervise returns once ctx has ended, and every process with it.
func (m *machine) supervise(ctx context.Context) {
	var lives sync.WaitGroup
	defer lives.Wait()
	for ctx.Err() == nil {
		life, p, wait := m.boot(ctx)
		if p == nil {
			time.Sleep(wait)
			continue
		}
		// What is left of a killed process may take long to notice, and holds up nobody.
		lives.Go(func() { m.ended(p, m.serve(life, p)) })
		<-p.dead
	}
}

// boot returns a new process, or else how long to wait for one.
func (m *machine) boot(ctx context.Context) (_ context.Context, _ *process, wait time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if wait := time.Until(m.upAt); wait > 0 {
		return nil, nil, wait
	}
	life, stop := context.WithCancel(ctx)
	m.current = &process{net: m.network.Boot(m.ip), stop: stop, dead: make(chan struct{})}
	m.equip(m.current)
	return life, m.current, 0
}

func (m *machine) ended(p *process, err error) {
	time.Sleep(lingering)
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.current != p {
		return
	}
	m.log.WithError(err).Info("EXITED")
	if held := m.holdings(p); len(held) > 0 {
		m.leaks = append(m.leaks, fmt.Errorf("%s stopped without releasing %v", m.name, held))
	}
	m.sever(killed, restartPause)
}

// holdings lists the files, transactions and sockets that the running process has open.
func (m *machine) holdings(p *process) (held []string) {
	if m.disk != nil {
		held = m.disk.OpenFiles()
	}
	if p.link != nil && p.link.Open() > 0 {
		held = append(held, fmt.Sprint(p.link.Open(), " transactions"))
	}
	return append(held, p.net.Open()...)
}

// An end is a way for a process to die.
type end bool

const (
	killed   end = false // as by kill -9
	powerCut end = true
)

// crash ends the process, if one is running, and keeps the machine down for a while.
func (m *machine) crash(how end, down time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.sever(how, down)
}

// sever cuts the process off from the world, and only then tells it to stop. The network goes
// first, so that nothing is acknowledged by a process without a disk. m.mu is held.
func (m *machine) sever(how end, down time.Duration) {
	if upAt := time.Now().Add(down); upAt.After(m.upAt) {
		m.upAt = upAt
	}
	p := m.current
	if m.current = nil; p != nil {
		defer close(p.dead)
		defer p.stop()
		p.sever(how)
	}
	switch {
	case m.disk != nil && how == powerCut:
		m.disk.CutPower()
	case m.embedded != nil && how == powerCut:
		m.embedded.CutPower()
	case m.embedded != nil:
		m.embedded.Kill()
	}
}

func (p *process) sever(how end) {
	if how == powerCut {
		p.net.Vanish()
	} else {
		p.net.Kill()
	}
	if p.mount != nil {
		p.mount.Kill()
	}
	if p.link != nil {
		p.link.Kill()
	}
}

// with calls do with the process that is running, if any is.
func (m *machine) with(do func(*process)) {
	m.mu.Lock()
	p := m.current
	m.mu.Unlock()
	if p != nil {
		do(p)
	}
}

// terminate is SIGTERM.
func (m *machine) terminate() { m.with(func(p *process) { p.stop() }) }

// freeze is SIGSTOP, and after a while SIGCONT. The process's timers run on, but nothing that
// it does reaches the network or the database.
func (m *machine) freeze(span time.Duration) {
	m.with(func(p *process) {
		p.net.Freeze()
		defer p.net.Thaw()
		if p.link != nil {
			p.link.Freeze()
			defer p.link.Thaw()
		}
		time.Sleep(span)
	})
}
