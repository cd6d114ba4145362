package mysql

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	gomysql "github.com/go-sql-driver/mysql"
	"github.com/sirupsen/logrus"

	"herdfs/dal"
)

const (
	// maxConns leaves room for others under MySQL's default limit of 151.
	maxConns = 96
	// connectTimeout bounds dialling, logging in and setting up the session.
	connectTimeout = 5 * time.Second
	// ioTimeout bounds the silence of a server, which is longest during NDB's DDL.
	ioTimeout = time.Minute
)

var errClosed = fmt.Errorf("%w: it is closed", dal.ErrUnavailable)

// A pool lends connections, each outside any transaction.
//
// It uses the driver directly. Package database/sql would add a goroutine to
// each query and a conversion to each column, and resend by its own rules.
type pool struct {
	connector driver.Connector
	addr      string
	// setup is the SQL that a new connection runs first.
	setup string
	// lent has an element for each connection that is out.
	lent chan struct{}

	mu     sync.Mutex
	idle   []*conn // the most recently used last
	closed bool
}

func newPool(loc location, opts Options) (*pool, error) {
	cfg := gomysql.NewConfig()
	cfg.User, cfg.Passwd, cfg.Net, cfg.Addr = loc.user, loc.password, "tcp", loc.addr
	cfg.MultiStatements = true
	cfg.MaxAllowedPacket = 0 // ask the server, which would hang up on a larger packet
	cfg.ReadTimeout, cfg.WriteTimeout = ioTimeout, ioTimeout
	cfg.Logger = driverLog{opts.Log.WithField("component", "mysql")}
	cfg.DialFunc = func(ctx context.Context, _, addr string) (net.Conn, error) { return opts.Dial(ctx, addr) }
	connector, err := gomysql.NewConnector(cfg)
	if err != nil {
		return nil, err
	}
	return &pool{connector: connector, addr: loc.addr, setup: sessionSetup, lent: make(chan struct{}, maxConns)}, nil
}

// get borrows a connection, which must go back by put or discard.
func (p *pool) get(ctx context.Context) (*conn, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	select {
	case p.lent <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	c, err := p.reuse(ctx)
	if c == nil && err == nil {
		c, err = p.connect(ctx)
	}
	if err != nil {
		<-p.lent
	}
	return c, err
}

// reuse returns an idle connection that the server has not closed, or nil.
func (p *pool) reuse(ctx context.Context) (*conn, error) {
	for {
		c, err := p.popIdle()
		if c == nil || c.driver.ResetSession(ctx) == nil {
			return c, err
		}
		c.close()
	}
}

func (p *pool) popIdle() (c *conn, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil, errClosed
	}
	if n := len(p.idle); n > 0 {
		c, p.idle = p.idle[n-1], p.idle[:n-1]
	}
	return c, nil
}

func (p *pool) connect(ctx context.Context) (*conn, error) {
	bounded, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	c, err := p.login(bounded)
	switch {
	case err == nil:
		return c, nil
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case bounded.Err() != nil:
		return nil, fmt.Errorf("%w: MySQL at %s did not answer within %v", dal.ErrUnavailable, p.addr, connectTimeout)
	default:
		return nil, fmt.Errorf("%w: connect to MySQL at %s: %w", dal.ErrUnavailable, p.addr, err)
	}
}

func (p *pool) login(ctx context.Context) (*conn, error) {
	raw, err := p.connector.Connect(ctx)
	if err != nil {
		return nil, err
	}
	full, ok := raw.(driverConn)
	if !ok {
		return nil, errors.Join(errors.New("the driver's connections cannot run queries"), raw.Close())
	}
	c := &conn{driver: full}
	if err := c.exec(ctx, p.setup); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

// put takes back a connection that is outside any transaction.
func (p *pool) put(c *conn) {
	p.mu.Lock()
	closed := p.closed
	if !closed {
		p.idle = append(p.idle, c)
	}
	p.mu.Unlock()
	if closed {
		c.close()
	}
	<-p.lent
}

// discard closes a borrowed connection, which rolls back its transaction.
func (p *pool) discard(c *conn) {
	c.close()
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
		p.discard(c)
	}
}

// use calls do with a borrowed connection, and classifies its error.
func (p *pool) use(ctx context.Context, do func(*conn) error) error {
	c, err := p.get(ctx)
	if err != nil {
		return err
	}
	if err := do(c); err != nil {
		p.abort(c)
		return classify(ctx, err)
	}
	p.put(c)
	return nil
}

// check fails if the pool is closed.
func (p *pool) check() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return errClosed
	}
	return nil
}

func (p *pool) close() {
	p.mu.Lock()
	idle := p.idle
	p.idle, p.closed = nil, true
	p.mu.Unlock()
	for _, c := range idle {
		c.close()
	}
}

// driverLog takes the driver's messages, which repeat errors that it returns.
type driverLog struct{ log logrus.FieldLogger }

// Print implements the driver's Logger.
func (l driverLog) Print(args ...any) { l.log.Debug(args...) }
