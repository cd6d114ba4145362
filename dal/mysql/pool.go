package mysql

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"herdfs/dal"
	"herdfs/internal/panics"
)

const (
	// maxConns bounds the connections that are out, to all servers together.
	maxConns = 96
	// crowdedPause lies between the tries at a server that has no connection to
	// spare.
	crowdedPause = 20 * time.Millisecond
)

var errClosed = fmt.Errorf("%w: it is closed", dal.ErrUnavailable)

// A pool lends connections to a database's servers, each outside any transaction.
//
// It uses the driver directly. Package database/sql would add a goroutine to
// each query and a conversion to each column, and resend by its own rules.
type pool struct {
	nodes []*node
	// prepare readies a new connection, or refuses its server.
	prepare func(context.Context, *conn) error
	// lent has an element for each connection that is out.
	lent   chan struct{}
	closed atomic.Bool
}

// choose returns the least busy of the nearest servers that are well. If none is
// well, the one that has failed least is still worth a try.
func (p *pool) choose() *node {
	return slices.MinFunc(p.nodes, func(a, b *node) int {
		return cmp.Or(
			cmp.Compare(a.failures.Load(), b.failures.Load()),
			cmp.Compare(a.distance, b.distance),
			cmp.Compare(a.lent.Load(), b.lent.Load()),
		)
	})
}

// get borrows a connection, which must go back by put, abort or fail. If the server
// is at its limit, get waits for room there or for another call's connection.
func (p *pool) get(ctx context.Context) (*conn, error) {
	if err := cmp.Or(ctx.Err(), p.check()); err != nil {
		return nil, err
	}
	select {
	case p.lent <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	c, err := p.take(ctx)
	if isCrowded(err) {
		deadline := time.Now().Add(connectTimeout)
		for isCrowded(err) && time.Now().Before(deadline) {
			if err = sleep(ctx, crowdedPause); err == nil {
				c, err = p.take(ctx)
			}
		}
	}
	if err != nil {
		<-p.lent
	}
	return c, err
}

// take returns a connection to the best server, idle or new.
func (p *pool) take(ctx context.Context) (*conn, error) {
	n := p.choose()
	n.lent.Add(1)
	if c := n.reuse(ctx); c != nil {
		return c, nil
	}
	c, err := n.connect(ctx, p.prepare)
	if err != nil {
		n.lent.Add(-1)
		n.blame(err)
	}
	return c, err
}

// put takes back a connection that is outside any transaction.
func (p *pool) put(c *conn) {
	c.node.keep(c)
	p.forget(c)
}

func (p *pool) forget(c *conn) {
	c.node.lent.Add(-1)
	<-p.lent
}

// abort takes back a connection in any state. A lock timeout or a duplicate key
// undoes only one statement on InnoDB, so the rollback is never assumed.
func (p *pool) abort(c *conn) {
	ctx, cancel := context.WithTimeout(context.Background(), connectTimeout)
	defer cancel()
	if c.exec(ctx, "ROLLBACK") == nil {
		p.put(c)
	} else {
		p.drop(c)
	}
}

// drop takes back a connection and closes it, which rolls back too.
func (p *pool) drop(c *conn) {
	c.close()
	p.forget(c)
}

// fail takes back a connection on which the driver returned err.
func (p *pool) fail(ctx context.Context, c *conn, err error) {
	c.node.blame(judge(ctx, err).kind)
	p.abort(c)
}

// failOver calls try again, up to once for each server, while it finds the store
// unavailable. Each such failure turns the pool's choice away from a server.
func (p *pool) failOver(try func() error) error {
	err := try()
	for range p.nodes[1:] {
		if !errors.Is(err, dal.ErrUnavailable) {
			break
		}
		err = try()
	}
	return err
}

// use calls do with a borrowed connection, and classifies its error. It may do so
// more than once, so do must be safe to repeat.
func (p *pool) use(ctx context.Context, do func(*conn) error) error {
	return p.failOver(func() error {
		c, err := p.get(ctx)
		if err != nil {
			return err
		}
		if err := panics.Catch(func() error { return do(c) }); panics.Is(err) {
			p.drop(c) // It may be in mid-answer.
			return err
		} else if err != nil {
			p.fail(ctx, c, err)
			return classify(ctx, err)
		}
		p.put(c)
		return nil
	})
}

// check fails if the pool is closed.
func (p *pool) check() error {
	if p.closed.Load() {
		return errClosed
	}
	return nil
}

func (p *pool) close() {
	p.closed.Store(true)
	for _, n := range p.nodes {
		n.close()
	}
}

// sleep waits for length, or until ctx is done.
func sleep(ctx context.Context, length time.Duration) error {
	select {
	case <-time.After(length):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
