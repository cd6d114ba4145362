// Package mysql is a [dal.Store] on a MySQL server: in NDB Cluster where the
// server has it, and in InnoDB otherwise.
//
// On NDB statements are dear and rows are cheap. So each call is one packet,
// which holds as few statements as its steps or writes allow.
package mysql

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/sirupsen/logrus"

	"herdfs/dal"
	"herdfs/internal/host"
	"herdfs/internal/mysqlurl"
)

// Options configure [Open]. The zero value is ready to use.
type Options struct {
	// Log is told of SQL nodes that fail and recover, and gets the driver's messages
	// at debug level. The default is logrus's standard logger.
	Log logrus.FieldLogger
	// Dial opens a TCP connection to a host:port address. The default is the real
	// network.
	Dial func(ctx context.Context, addr string) (net.Conn, error)
	// Zone is the caller's. If the URL gives its hosts' zones, those in other zones
	// are used only while none in this one is well.
	Zone string
}

// A Store is a [dal.Store] in one database of a MySQL server, or of the SQL nodes
// of one NDB cluster.
type Store struct {
	pool   *pool
	schema *schema
	engine engine
	// These are nil if there is only one server.
	examine func(context.Context, *conn) error
	monitor *monitor
}

var (
	_ dal.AtomicStore = (*Store)(nil)
	_ dal.MomentStore = (*Store)(nil)
)

// Open connects to the servers that url names, in the form
// mysql://user:password@host:port,host:port/database?zones=a,b&ssl-mode=MODE. The
// database need not exist before [Store.CreateTables]. No error or log holds the
// password.
//
// Several hosts must be SQL nodes of one NDB cluster, of which one must answer.
// Calls are spread over those that are well.
func Open(ctx context.Context, url string, layouts []*dal.Layout, opts Options) (*Store, error) {
	s, err := newStore(url, layouts, opts)
	if err != nil {
		return nil, err
	}
	return s.open(ctx)
}

func newStore(url string, layouts []*dal.Layout, opts Options) (*Store, error) {
	u, err := mysqlurl.Parse(url)
	if err != nil {
		return nil, err
	}
	if opts.Log == nil {
		opts.Log = logrus.StandardLogger()
	}
	opts.Dial = host.Host{Dial: opts.Dial}.OrReal().Dial
	s := &Store{schema: newSchema(u.Database, layouts)}
	s.pool = &pool{prepare: s.prepare, lent: make(chan struct{}, maxConns)}
	for i, addr := range u.Addrs {
		n := newNode(u.Config(addr), opts)
		if u.Zones != nil && u.Zones[i] != opts.Zone {
			n.distance = 1
		}
		s.pool.nodes = append(s.pool.nodes, n)
	}
	if opts.Zone != "" && u.Zones != nil && !slices.Contains(u.Zones, opts.Zone) {
		opts.Log.WithField("zone", opts.Zone).Warn("the store's URL has no SQL node in this zone")
	}
	if len(u.Addrs) > 1 {
		s.examine = (&gate{schema: s.schema}).examine
	}
	return s, nil
}

func (s *Store) open(ctx context.Context) (_ *Store, err error) {
	if s.examine != nil {
		s.monitor, err = startMonitor(ctx, s.pool, s.examine)
	}
	if err == nil {
		err = s.adoptEngine(ctx)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("open the database %s: %w", s.schema.database, err), s.Close())
	}
	return s, nil
}

// Read implements [dal.Store]. Each statement is a transaction of its own.
func (s *Store) Read(ctx context.Context, steps ...dal.Step) ([]dal.Result, error) {
	if len(steps) == 0 {
		return nil, s.pool.check()
	}
	if s.engine == innoDB {
		selects := joinScans(steps)
		if results, err := s.read(ctx, selects); err != nil || trim(selects, results) {
			return results, err
		}
	}
	return s.read(ctx, singly(steps))
}

func (s *Store) read(ctx context.Context, selects []selection) ([]dal.Result, error) {
	sql, err := s.schema.appendReads(newPacket(), selects)
	if err != nil {
		return nil, err
	}
	var results []dal.Result
	err = s.pool.use(ctx, func(c *conn) (err error) {
		results, err = s.schema.read(ctx, c, string(sql), selects)
		return err
	})
	return results, err
}

// ShowsWholeCommits implements [dal.AtomicStore].
func (s *Store) ShowsWholeCommits() bool { return s.engine == innoDB }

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
		return awaitCheckpoint(ctx, s.probeCheckpoint)
	}
	return s.pool.check()
}

// CreateTables implements [dal.Store]. It also creates the database.
func (s *Store) CreateTables(ctx context.Context) error {
	err := s.createTables(ctx)
	if err == nil {
		err = s.addColumns(ctx)
	}
	if err != nil {
		return fmt.Errorf("create the %s tables of the database %s: %w", s.engine, s.schema.database, err)
	}
	return nil
}

// Close implements [dal.Store].
func (s *Store) Close() error {
	if s.monitor != nil {
		s.monitor.close()
	}
	s.pool.close()
	return nil
}
