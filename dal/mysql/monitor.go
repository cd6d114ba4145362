package mysql

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"herdfs/dal"
	"herdfs/internal/panics"
)

const (
	checkInterval = 250 * time.Millisecond
	// checkTimeout is how long a server may be silent before its calls go to
	// another. A check waits for no lock, so a slow call does not count.
	checkTimeout = 2 * time.Second
)

// A monitor keeps checking several servers, so that the pool avoids those that
// are dead, silent or without data nodes, and takes them back afterwards.
type monitor struct {
	watches []*watch
	stop    context.CancelFunc
	running sync.WaitGroup
}

// A watch checks one server.
type watch struct {
	node *node
	pool *pool
	// examine fails if a connection's server is not fit for use.
	examine func(context.Context, *conn) error

	conn  *conn // its own, so that a busy pool delays no check
	fault error // of the last check
}

// startMonitor fails if no server is fit for use, or if any is of another
// database. One that does not answer is examined when it does.
func startMonitor(ctx context.Context, p *pool, examine func(context.Context, *conn) error) (*monitor, error) {
	m := new(monitor)
	for _, n := range p.nodes {
		m.watches = append(m.watches, &watch{node: n, pool: p, examine: examine})
	}
	if err := m.survey(ctx); err != nil {
		m.hangUp()
		return nil, err
	}
	ctx, m.stop = context.WithCancel(context.WithoutCancel(ctx))
	for _, w := range m.watches {
		w.record(w.fault, nil)
		m.running.Go(func() { w.run(ctx) })
	}
	return m, nil
}

// survey makes the first checks. It takes two rounds, since a server that lacks
// the database is at fault only once another has shown it.
func (m *monitor) survey(ctx context.Context) error {
	for range 2 {
		var round sync.WaitGroup
		for _, w := range m.watches {
			if w.fault == nil {
				round.Go(func() { w.fault = w.check(ctx, connectTimeout) })
			}
		}
		round.Wait()
	}
	var faults []error
	for _, w := range m.watches {
		if refused, ok := errors.AsType[refusalError](w.fault); ok {
			return refused
		}
		faults = append(faults, w.fault)
	}
	if slices.Contains(faults, nil) {
		return nil
	}
	return errors.Join(faults...)
}

func (m *monitor) close() {
	m.stop()
	m.running.Wait()
	m.hangUp()
}

func (m *monitor) hangUp() {
	for _, w := range m.watches {
		w.hangUp()
	}
}

func (w *watch) run(ctx context.Context) {
	for sleep(ctx, checkInterval) == nil {
		fault := panics.Contain(nil, "checking a MySQL server", func() error { return w.check(ctx, checkTimeout) })
		if ctx.Err() != nil {
			return
		}
		w.record(fault, w.fault)
		w.fault = fault
	}
}

// errSilent is the fault of a server that did not answer a check.
var errSilent = errors.New("did not answer")

func (w *watch) check(ctx context.Context, timeout time.Duration) (err error) {
	bounded, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if w.conn == nil {
		w.conn, err = w.node.connect(bounded, func(context.Context, *conn) error { return nil })
	}
	if err == nil {
		if err = w.examine(bounded, w.conn); err == nil {
			return nil
		}
		w.hangUp()
		err = fmt.Errorf("%w: check MySQL at %s: %w", dal.ErrUnavailable, w.node.cfg.Addr, err)
	}
	if ctx.Err() == nil && bounded.Err() != nil && !errors.Is(err, errDataNodes) {
		return fmt.Errorf("%w: MySQL at %s %w within %v", dal.ErrUnavailable, w.node.cfg.Addr, errSilent, timeout)
	}
	return err
}

// record acts on the outcome of a check, and logs a change from the last.
func (w *watch) record(fault, last error) {
	if fault == nil {
		w.node.failures.Store(0)
		if last != nil {
			w.node.log.Info("SQL node is back in use")
		}
		return
	}
	w.node.failures.Add(1)
	// Calls at a silent server may as well wait if there is nowhere else to go. So
	// may those at one that waits for a data node: NDB will soon end that wait.
	if isRefusal(fault) || errors.Is(fault, errSilent) && w.pool.choose().failures.Load() == 0 {
		w.node.cut()
	}
	switch log := w.node.log.WithError(fault); {
	case isRefusal(fault) && !isRefusal(last):
		log.Error("SQL node is refused")
	case last == nil:
		log.Warn("SQL node is out of use")
	}
}

func (w *watch) hangUp() {
	if w.conn != nil {
		w.conn.close()
		w.conn = nil
	}
}
