// Package mysqltest gives tests and benchmarks a MySQL server: the one that
// HERDFS_TEST_STORE names, or else a private one.
package mysqltest

import (
	"cmp"
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"regexp"
	"strings"
	"time"

	"github.com/go-sql-driver/mysql"
)

// EnvStore is the environment variable that names a server to use, as a
// mysql:// URL. The URL's database is left alone: its name only starts the
// names of those that are made.
const EnvStore = "HERDFS_TEST_STORE"

// ErrNoServer means that there is no server to use and none can be started.
var ErrNoServer = errors.New("no MySQL server: mysqld is not on PATH and " + EnvStore + " is not set")

var databasePath = regexp.MustCompile(`^/[A-Za-z0-9_-]{1,50}$`)

// A Server is a running MySQL server. It is safe for concurrent use.
type Server struct {
	url     *url.URL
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
	u, err := url.Parse(spec)
	if err != nil || u.Scheme != "mysql" || u.Hostname() == "" || !databasePath.MatchString(u.Path) {
		return nil, errors.New(EnvStore + " must have the form mysql://user:password@host:port/database")
	}
	cfg := mysql.NewConfig()
	cfg.User = u.User.Username()
	cfg.Passwd, _ = u.User.Password()
	cfg.Net, cfg.Addr = "tcp", net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "3306"))
	cfg.Timeout, cfg.ReadTimeout = 5*time.Second, 2*time.Minute
	cfg.Logger = new(mysql.NopLogger)
	connector, err := mysql.NewConnector(cfg)
	if err != nil {
		return nil, err
	}
	s := &Server{url: u, db: sql.OpenDB(connector)}
	err = s.db.QueryRowContext(context.Background(), "SELECT COUNT(*) FROM information_schema.engines"+
		" WHERE engine = 'ndbcluster' AND support IN ('YES', 'DEFAULT')").Scan(&s.ndb)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("reach MySQL at %s: %w", cfg.Addr, err), s.db.Close())
	}
	return s, nil
}

// NewDatabase returns the URL of a database that nobody else uses, and a
// function that drops it. Creating a store's tables brings it into being.
func (s *Server) NewDatabase() (storeURL string, drop func() error, err error) {
	if err := s.db.PingContext(context.Background()); err != nil {
		return "", nil, fmt.Errorf("reach MySQL at %s: %w", s.url.Host, err)
	}
	u := *s.url
	u.Path += "_" + strings.ToLower(rand.Text()[:10])
	return u.String(), func() error {
		_, err := s.db.ExecContext(context.Background(), "DROP DATABASE IF EXISTS `"+u.Path[1:]+"`")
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
// found: mysqld and, on NDB, the data nodes.
func (s *Server) PIDs() []int {
	if s.private != nil {
		return []int{s.private.pid()}
	}
	var pidFile string
	if err := s.db.QueryRowContext(context.Background(), "SELECT @@pid_file").Scan(&pidFile); err != nil {
		return nil
	}
	pids := localPIDs(readPID(pidFile), "mysqld")
	if s.ndb && len(pids) > 0 {
		for _, pid := range s.dataNodePIDs() {
			pids = append(pids, localPIDs(pid, "ndbmtd", "ndbd")...)
		}
	}
	return pids
}

// dataNodePIDs returns the IDs that the data nodes have on their own machines.
func (s *Server) dataNodePIDs() []int {
	var list string
	err := s.db.QueryRowContext(context.Background(),
		"SELECT GROUP_CONCAT(process_id) FROM ndbinfo.processes WHERE node_type = 'NDB'").Scan(&list)
	if err != nil {
		return nil
	}
	var pids []int
	for field := range strings.SplitSeq(list, ",") {
		pids = append(pids, parsePID(field))
	}
	return pids
}

// Close stops a private server and removes its files.
func (s *Server) Close() error {
	err := s.db.Close()
	if s.private != nil {
		err = errors.Join(err, s.private.stop())
	}
	return err
}
