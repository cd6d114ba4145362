package systems

import (
	"context"
	"errors"
	"log"
	"os"
	"path"
	"path/filepath"
	"strings"

	"herdfs/dal"
	"herdfs/internal/mysqltest"
	"herdfs/internal/stores"
	"herdfs/ndbschema"
)

// A Store is formatted for HerdFS.
type Store struct {
	// Database is its name on a MySQL server.
	Database string

	location  string
	processes []int
}

// Location returns the store's directory or URL.
func (s *Store) Location() string { return s.location }

// Edit opens the store, which no namenode may be serving.
func (s *Store) Edit(ctx context.Context, edit func(*dal.Runner) error) error {
	store, err := stores.Open(ctx, s.location, ndbschema.Layouts(), stores.Options{})
	if err != nil {
		return err
	}
	runner := dal.NewRunner(store, dal.Options{})
	err = edit(runner)
	runner.Close()
	return errors.Join(err, store.Close())
}

// NewEmbedded formats an embedded store, with some settings above the flags'.
func (l *Launcher) NewEmbedded(ctx context.Context, name string, settings Settings) (*Store, error) {
	store := &Store{location: filepath.Join(l.Dir, name)}
	return store, l.format(ctx, store, settings)
}

// NewStoreAt formats the store at a URL, whose server runs as some local processes.
func (l *Launcher) NewStoreAt(ctx context.Context, url string, processes []int) (*Store, error) {
	store := &Store{location: url, processes: processes}
	return store, l.format(ctx, store, nil)
}

// MySQL is a private InnoDB server, or the one in HERDFS_TEST_STORE.
type MySQL struct {
	*mysqltest.Server
	launcher *Launcher
	drops    []func() error
}

// WithMySQL calls use with a server, and then removes the stores that it made.
func (l *Launcher) WithMySQL(use func(*MySQL) error) error {
	server, err := mysqltest.Start()
	if err != nil {
		return err
	}
	log.Printf("mysql: engine %s, with the local processes %v", server.Engine(), server.PIDs())
	db := &MySQL{Server: server, launcher: l}
	err = use(db)
	for _, drop := range db.drops {
		err = errors.Join(err, drop())
	}
	return errors.Join(err, server.Close())
}

// NewStore formats a store in a database of its own.
func (db *MySQL) NewStore(ctx context.Context, settings Settings) (*Store, error) {
	location, drop, err := db.NewDatabase()
	if err != nil {
		return nil, err
	}
	db.drops = append(db.drops, drop)
	_, database := path.Split(strings.SplitN(location, "?", 2)[0])
	store := &Store{Database: database, location: location, processes: db.PIDs()}
	return store, db.launcher.format(ctx, store, settings)
}

// Flush has a private server write out the pages that it would otherwise write later, while
// another system is being measured. Someone else's server is left alone.
func (db *MySQL) Flush(ctx context.Context) error {
	if os.Getenv(mysqltest.EnvStore) != "" {
		return nil
	}
	var tables string
	err := db.DB().QueryRowContext(ctx, "SELECT /*+ SET_VAR(group_concat_max_len = 1000000) */ GROUP_CONCAT('`', table_schema, '`.`', table_name, '`')"+
		" FROM information_schema.tables WHERE engine = 'InnoDB' AND table_schema NOT IN ('mysql', 'sys')").Scan(&tables)
	if err != nil {
		return err
	}
	conn, err := db.DB().Conn(ctx)
	if err != nil {
		return err
	}
	_, flushed := conn.ExecContext(ctx, "FLUSH TABLES "+tables+" FOR EXPORT")
	_, unlocked := conn.ExecContext(ctx, "UNLOCK TABLES")
	return errors.Join(flushed, unlocked, conn.Close())
}
