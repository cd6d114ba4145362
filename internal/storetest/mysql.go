package storetest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"reflect"
	"slices"
	"sync"
	"testing"

	"herdfs/dal"
	"herdfs/dal/mysql"
	"herdfs/internal/mysqltest"
)

// shared is the test binary's MySQL server and databases.
var shared databases

// databases lends databases to tests. Creating a table takes NDB about a second,
// so a database that comes back is emptied and lent again.
type databases struct {
	mu     sync.Mutex
	server *mysqltest.Server
	err    error // of starting the server
	free   []database
	drops  []func() error
}

type database struct {
	url     string
	layouts []*dal.Layout
}

// Server returns the test binary's MySQL server, which the first call starts and
// [Main] stops. Without one it skips the test, or fails it if CI is "true".
func Server(t testing.TB) *mysqltest.Server {
	t.Helper()
	server, err := shared.start()
	if errors.Is(err, mysqltest.ErrNoServer) && os.Getenv("CI") != "true" {
		t.Skip(err)
	}
	if err != nil {
		t.Fatal(err)
	}
	return server
}

// Database returns the URL of a database on [Server] that is the test's alone.
// Its tables exist and are empty, and the test must not alter or drop them.
func Database(t testing.TB, layouts []*dal.Layout) string {
	t.Helper()
	db, err := shared.take(Server(t), layouts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if !t.Failed() { // or it may still hold locks
			shared.give(db)
		}
	})
	return db.url
}

func openMySQL(t *testing.T, layouts []*dal.Layout) dal.Store {
	t.Helper()
	store, err := mysql.Open(t.Context(), Database(t, layouts), layouts, mysql.Options{})
	if err != nil {
		t.Fatal(err)
	}
	closeAfter(t, store)
	return store
}

func (d *databases) start() (*mysqltest.Server, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.server == nil && d.err == nil {
		d.server, d.err = mysqltest.Start()
	}
	return d.server, d.err
}

func (d *databases) take(server *mysqltest.Server, layouts []*dal.Layout) (database, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if i := slices.IndexFunc(d.free, func(db database) bool { return reflect.DeepEqual(db.layouts, layouts) }); i >= 0 {
		db := d.free[i]
		d.free = slices.Delete(d.free, i, i+1)
		return db, db.with(db.empty)
	}
	url, drop, err := server.NewDatabase()
	if err != nil {
		return database{}, err
	}
	d.drops = append(d.drops, drop)
	db := database{url, layouts}
	return db, db.with(func(ctx context.Context, store dal.Store) error { return store.CreateTables(ctx) })
}

func (d *databases) give(db database) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.free = append(d.free, db)
}

func (d *databases) close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.server == nil {
		return nil
	}
	var errs []error
	for _, drop := range d.drops {
		errs = append(errs, drop())
	}
	return errors.Join(append(errs, d.server.Close())...)
}

func (db database) with(do func(context.Context, dal.Store) error) error {
	ctx := context.Background()
	store, err := mysql.Open(ctx, db.url, db.layouts, mysql.Options{})
	if err != nil {
		return err
	}
	return errors.Join(do(ctx, store), store.Close())
}

func (db database) empty(ctx context.Context, store dal.Store) error {
	for _, layout := range db.layouts {
		for done := false; !done; {
			var err error
			if done, err = deletePage(ctx, store, layout); err != nil {
				return fmt.Errorf("empty the table %s: %w", layout.Name, err)
			}
		}
	}
	return nil
}

// deletePage deletes some of a table's rows, and reports whether they were the
// last. Its locks wait out any commit that the previous test abandoned.
func deletePage(ctx context.Context, store dal.Store, layout *dal.Layout) (done bool, err error) {
	const pageSize = 2000
	tx, err := store.Begin(ctx)
	if err != nil {
		return false, err
	}
	results, err := tx.Read(ctx, dal.Step{Lock: dal.Exclusive, Range: dal.Range{Prefix: layout.Prefix(), Limit: pageSize}})
	if err != nil {
		return false, err
	}
	var writes []dal.Write
	for _, entry := range results[0].Entries {
		writes = append(writes, dal.Write{Action: dal.Delete, Key: entry.Key})
	}
	return len(writes) < pageSize, tx.Commit(ctx, writes)
}
