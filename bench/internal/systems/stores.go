package systems

import (
	"context"
	"errors"
	"log"
	"path"
	"path/filepath"
	"strings"

	"herdfs/internal/mysqltest"
)

// A Store is formatted for HerdFS.
type Store struct {
	// Database is its name on a MySQL server.
	Database string

	location  string
	processes []int
}

// NewEmbedded formats an embedded store.
func (l *Launcher) NewEmbedded(ctx context.Context, name string) (*Store, error) {
	store := &Store{location: filepath.Join(l.Dir, name)}
	return store, l.format(ctx, store)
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
func (db *MySQL) NewStore(ctx context.Context) (*Store, error) {
	location, drop, err := db.NewDatabase()
	if err != nil {
		return nil, err
	}
	db.drops = append(db.drops, drop)
	_, database := path.Split(strings.SplitN(location, "?", 2)[0])
	store := &Store{Database: database, location: location, processes: db.PIDs()}
	return store, db.launcher.format(ctx, store)
}
