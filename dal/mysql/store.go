// Package mysql is a [dal.Store] on a MySQL server: in NDB Cluster where the
// server has it, and in InnoDB otherwise.
//
// On NDB statements are dear and rows are cheap. So each call is one packet,
// which holds as few statements as its steps or writes allow.
package mysql

import (
	"context"
	"fmt"
	"net"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/internal/host"
)

// Options configure [Open]. The zero value is ready to use.
type Options struct {
	// Log receives the driver's messages, at debug level. The default is logrus's
	// standard logger.
	Log logrus.FieldLogger
	// Dial opens a TCP connection to a host:port address. The default is the real
	// network.
	Dial func(ctx context.Context, addr string) (net.Conn, error)
}

// A Store is a [dal.Store] in one database of a MySQL server.
type Store struct {
	pool   *pool
	schema *schema
	engine engine
}

var _ dal.Store = (*Store)(nil)

// Open connects to the server that url names, in the form
// mysql://user:password@host:port/database. The database need not exist before
// [Store.CreateTables]. No error or log holds the password.
func Open(ctx context.Context, url string, layouts []*dal.Layout, opts Options) (*Store, error) {
	loc, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	if opts.Log == nil {
		opts.Log = logrus.StandardLogger()
	}
	opts.Dial = host.Host{Dial: opts.Dial}.OrReal().Dial
	pool, err := newPool(loc, opts)
	if err != nil {
		return nil, err
	}
	s := &Store{pool: pool, schema: newSchema(loc.database, layouts)}
	if err := s.adoptEngine(ctx); err != nil {
		pool.close()
		return nil, fmt.Errorf("open the database %s: %w", loc.database, err)
	}
	return s, nil
}

// Read implements [dal.Store]. Each step is a transaction of its own.
func (s *Store) Read(ctx context.Context, steps ...dal.Step) ([]dal.Result, error) {
	if len(steps) == 0 {
		return nil, s.pool.check()
	}
	sql, err := s.schema.appendReads(newPacket(), steps)
	if err != nil {
		return nil, err
	}
	var results []dal.Result
	err = s.pool.use(ctx, func(c *conn) (err error) {
		results, err = s.schema.read(ctx, c, string(sql), steps)
		return err
	})
	return results, err
}

// Begin implements [dal.Store]. It does not talk to the server.
func (s *Store) Begin(context.Context) (dal.Transaction, error) {
	if err := s.pool.check(); err != nil {
		return nil, err
	}
	return &transaction{store: s}, nil
}

// Sync implements [dal.Store]. On NDB it takes up to two global checkpoints.
func (s *Store) Sync(ctx context.Context) error {
	if s.engine == ndb {
		return s.awaitCheckpoint(ctx)
	}
	return s.pool.check()
}

// CreateTables implements [dal.Store]. It also creates the database.
func (s *Store) CreateTables(ctx context.Context) error {
	err := s.pool.use(ctx, func(c *conn) error {
		for _, sql := range s.schema.definitions(s.engine) {
			if err := c.exec(ctx, sql); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("create the %s tables of the database %s: %w", s.engine, s.schema.database, err)
	}
	return nil
}

// Close implements [dal.Store].
func (s *Store) Close() error {
	s.pool.close()
	return nil
}
