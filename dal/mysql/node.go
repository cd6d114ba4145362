package mysql

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	gomysql "github.com/go-sql-driver/mysql"
	"github.com/sirupsen/logrus"

	"herdfs/dal"
)

const (
	// connectTimeout bounds dialling, logging in and setting up the session.
	connectTimeout = 5 * time.Second
	// ioTimeout bounds the silence of a server, which is longest during NDB's DDL.
	ioTimeout = time.Minute
	// maxIdle is how long a connection is kept unused. It is short of the
	// session's timeout, so that no call is sent as the server hangs up.
	maxIdle = idleTimeout - time.Second
)

// A node is a server, with its idle connections.
type node struct {
	cfg  *gomysql.Config
	dial func(ctx context.Context, addr string) (net.Conn, error)
	log  logrus.FieldLogger
	// distance is 0 in the store's own zone, and otherwise 1.
	distance int

	// lent counts the connections that are out, or being made.
	lent atomic.Int64
	// failures counts the calls and checks that failed since a check last passed.
	failures atomic.Int64

	mu   sync.Mutex
	idle []*conn // the most recently used last
	// life ends when the connections made so far are cut.
	life   context.Context
	end    context.CancelFunc
	closed bool
}

func newNode(cfg *gomysql.Config, opts Options) *node {
	cfg.MultiStatements = true
	cfg.MaxAllowedPacket = 0 // ask the server, which would hang up on a larger packet
	cfg.ReadTimeout, cfg.WriteTimeout = ioTimeout, ioTimeout
	n := &node{cfg: cfg, dial: opts.Dial, log: opts.Log.WithField("component", "mysql").WithField("server", cfg.Addr)}
	n.life, n.end = context.WithCancel(context.Background())
	return n
}

// reuse returns an idle connection that the server has not closed, or nil.
func (n *node) reuse(ctx context.Context) *conn {
	for {
		c := n.popIdle()
		if c == nil || !c.stale() && c.driver.ResetSession(ctx) == nil {
			return c
		}
		c.close()
	}
}

func (n *node) popIdle() (c *conn) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if last := len(n.idle) - 1; last >= 0 {
		c, n.idle = n.idle[last], n.idle[:last]
	}
	return c
}

// keep takes a connection for reuse, and closes the oldest if that is stale.
func (n *node) keep(c *conn) {
	c.idleSince = time.Now()
	var surplus *conn
	n.mu.Lock()
	if n.closed {
		surplus = c
	} else if n.idle = append(n.idle, c); n.idle[0].stale() {
		surplus, n.idle = n.idle[0], n.idle[1:]
	}
	n.mu.Unlock()
	if surplus != nil {
		surplus.close()
	}
}

// connect makes a connection, sets up its session, and calls prepare with it.
func (n *node) connect(ctx context.Context, prepare func(context.Context, *conn) error) (*conn, error) {
	n.mu.Lock()
	life := n.life
	n.mu.Unlock()
	bounded, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	defer context.AfterFunc(life, cancel)()

	c, err := n.login(bounded, life)
	if err == nil {
		if err = c.exec(bounded, sessionSetup); err == nil {
			err = prepare(bounded, c)
		}
		if err == nil {
			return c, nil
		}
		c.close()
	}
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case life.Err() != nil:
		return nil, fmt.Errorf("%w: MySQL at %s is out of use", dal.ErrUnavailable, n.cfg.Addr)
	case bounded.Err() != nil:
		return nil, fmt.Errorf("%w: MySQL at %s did not answer within %v", dal.ErrUnavailable, n.cfg.Addr, connectTimeout)
	default:
		return nil, fmt.Errorf("%w: connect to MySQL at %s: %w", dal.ErrUnavailable, n.cfg.Addr, err)
	}
}

// login makes a connection that is cut when life ends.
func (n *node) login(ctx, life context.Context) (*conn, error) {
	c := &conn{node: n, release: func() bool { return false }}
	log := &driverLog{log: n.log}
	cfg := *n.cfg
	cfg.Logger = log
	login := new(loginSocket)
	defer func() { login.done = true }()
	cfg.DialFunc = func(ctx context.Context, _, addr string) (net.Conn, error) {
		dialled, err := n.dial(ctx, addr)
		if err != nil {
			return nil, err
		}
		c.release = context.AfterFunc(life, func() { _ = dialled.Close() }) // the driver may have closed it
		if s, ok := dialled.(socket); ok {
			login.socket = s
			return login, nil
		}
		return dialled, nil
	}
	connector, err := gomysql.NewConnector(&cfg)
	if err != nil {
		return nil, err
	}
	raw, err := connector.Connect(ctx)
	if err != nil {
		c.release()
		return nil, log.explain(err)
	}
	var ok bool
	if c.driver, ok = raw.(driverConn); !ok {
		c.release()
		return nil, errors.Join(errors.New("the driver's connections cannot run queries"), raw.Close())
	}
	return c, nil
}

// blame counts a classified error against the server, if it may be at fault.
func (n *node) blame(err error) {
	if errors.Is(err, dal.ErrUnavailable) {
		n.failures.Add(1)
	}
}

// cut breaks every connection, and so ends the calls that wait on them.
func (n *node) cut() {
	n.mu.Lock()
	idle := n.idle
	n.end()
	n.idle = nil
	n.life, n.end = context.WithCancel(context.Background())
	n.mu.Unlock()
	closeAll(idle)
}

// close closes the idle connections, and the others as they come back.
func (n *node) close() {
	n.mu.Lock()
	idle := n.idle
	n.idle, n.closed = nil, true
	n.mu.Unlock()
	closeAll(idle)
}

func closeAll(conns []*conn) {
	for _, c := range conns {
		c.close()
	}
}

// driverLog takes the driver's messages about one connection.
type driverLog struct {
	log   logrus.FieldLogger
	first atomic.Pointer[error]
}

// Print implements the driver's Logger.
func (l *driverLog) Print(args ...any) {
	for _, arg := range args {
		if err, ok := arg.(error); ok {
			l.first.CompareAndSwap(nil, &err)
		}
	}
	l.log.Debug(args...)
}

// explain adds the cause, such as a TLS alert, that the driver only logs.
func (l *driverLog) explain(err error) error {
	if cause := l.first.Load(); cause != nil && !errors.Is(err, *cause) {
		return fmt.Errorf("%w: %w", err, *cause)
	}
	return err
}
