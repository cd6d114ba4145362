// Package mysqltest gives tests and benchmarks a MySQL server: the one that
// HERDFS_TEST_STORE names, or else a private one.
package mysqltest

import (
	"context"
	"crypto/rand"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/go-sql-driver/mysql"

	"herdfs/internal/child"
	"herdfs/internal/mysqlurl"
)

// EnvStore is the environment variable that names a server to use, as a
// mysql:// URL. The URL's database is left alone: its name only starts the
// names of those that are made.
const EnvStore = "HERDFS_TEST_STORE"

// ErrNoServer means that there is no server to use and none can be started.
var ErrNoServer = errors.New("no MySQL server: mysqld is not on PATH and " + EnvStore + " is not set")

// maxPrefix leaves room in the name of a database for a random suffix.
const maxPrefix = 50

// A Server is a running MySQL server. It is safe for concurrent use.
type Server struct {
	url     *mysqlurl.URL
	db      *sql.DB
	ndb     bool
	private *process // nil if the server is someone else's
}

// Start returns a server that answers. It must be closed.
func Start() (*Server, error) {
	if spec := os.Getenv(EnvStore); spec != "" {
		return attach(spec)
	}
	return startPrivate()
}

// attach connects to the server at a URL.
func attach(spec string) (*Server, error) {
	u, err := mysqlurl.Parse(spec)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", EnvStore, err)
	}
	if len(u.Database) > maxPrefix {
		return nil, fmt.Errorf("%s: the database's name is longer than %d characters", EnvStore, maxPrefix)
	}
	s := &Server{url: u, db: sql.OpenDB(anyHost{u})}
	err = s.db.QueryRowContext(context.Background(), "SELECT COUNT(*) FROM information_schema.engines"+
		" WHERE engine = 'ndbcluster' AND support IN ('YES', 'DEFAULT')").Scan(&s.ndb)
	if err != nil {
		return nil, errors.Join(err, s.db.Close())
	}
	return s, nil
}

// anyHost connects to the first of a URL's hosts that answers.
type anyHost struct{ url *mysqlurl.URL }

// Connect implements [driver.Connector].
func (h anyHost) Connect(ctx context.Context) (driver.Conn, error) {
	var errs []error
	for _, addr := range h.url.Addrs {
		cfg := h.url.Config(addr)
		cfg.Timeout, cfg.ReadTimeout = 5*time.Second, 2*time.Minute
		cfg.Logger = new(mysql.NopLogger)
		connector, err := mysql.NewConnector(cfg)
		if err != nil {
			return nil, err
		}
		conn, err := connector.Connect(ctx)
		if err == nil {
			return conn, nil
		}
		errs = append(errs, fmt.Errorf("reach MySQL at %s: %w", addr, err))
	}
	return nil, errors.Join(errs...)
}

// Driver implements [driver.Connector].
func (anyHost) Driver() driver.Driver { return mysql.MySQLDriver{} }

// NewDatabase returns the URL of a database that nobody else uses, and a
// function that drops it. Creating a store's tables brings it into being.
func (s *Server) NewDatabase() (storeURL string, drop func() error, err error) {
	if err := s.db.PingContext(context.Background()); err != nil {
		return "", nil, err
	}
	name := s.url.Database + "_" + strings.ToLower(rand.Text()[:10])
	return s.url.WithDatabase(name), func() error {
		_, err := s.db.ExecContext(context.Background(), "DROP DATABASE IF EXISTS `"+name+"`")
		return err
	}, nil
}

// DB returns connections for a test's own SQL. They have no default database.
func (s *Server) DB() *sql.DB { return s.db }

// Engine returns the engine that a store's tables get: "NDB" or "InnoDB".
func (s *Server) Engine() string {
	if s.ndb {
		return "NDB"
	}
	return "InnoDB"
}

// PIDs returns the database's processes on this machine, as far as they can be
// found: mysqld and, on NDB, the data nodes and the other SQL nodes.
func (s *Server) PIDs() []int {
	if s.private != nil {
		return []int{s.private.PID()}
	}
	var pidFile string
	if err := s.db.QueryRowContext(context.Background(), "SELECT @@pid_file").Scan(&pidFile); err != nil {
		return nil
	}
	pids := localPIDs(readPID(pidFile), "mysqld")
	if s.ndb && len(pids) > 0 {
		for _, pid := range s.nodePIDs() {
			if !slices.Contains(pids, pid) {
				pids = append(pids, localPIDs(pid, "ndbmtd", "ndbd", "mysqld")...)
			}
		}
	}
	return pids
}

// nodePIDs returns the IDs that the data and SQL nodes have on their own machines.
func (s *Server) nodePIDs() []int {
	var list string
	err := s.db.QueryRowContext(context.Background(),
		"SELECT GROUP_CONCAT(process_id) FROM ndbinfo.processes WHERE node_type IN ('NDB', 'API')").Scan(&list)
	if err != nil {
		return nil
	}
	var pids []int
	for field := range strings.SplitSeq(list, ",") {
		pids = append(pids, parsePID(field))
	}
	return pids
}

// Private reports whether [Start] has started the server, which may then be killed.
func (s *Server) Private() bool { return s.private != nil }

// Kill ends a private server with SIGKILL, and returns a function that starts it again. Neither
// may run beside [Server.PIDs] or [Server.Close].
func (s *Server) Kill() (restart func() error) {
	child.Kill(s.private.Process)
	return s.private.restart
}

// Close stops a private server and removes its files.
func (s *Server) Close() error {
	err := s.db.Close()
	if s.private != nil {
		err = errors.Join(err, s.private.stop())
	}
	return err
}
