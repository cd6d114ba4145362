package mysql_test

import (
	"errors"
	"testing"

	"golang.org/x/sync/errgroup"

	"herdfs/dal"
	"herdfs/dal/mysql"
	"herdfs/internal/storetest"
)

func TestAStoppedHolderLosesItsLocks(t *testing.T) {
	url := storetest.Database(t, layouts)
	frozen, other := open(t, url, mysql.Options{}), open(t, url, mysql.Options{})
	a, b := name(1, "a"), name(1, "b")
	check(t, commit(t, other, a, b))
	// This leaves the frozen store some connections for the server to drop.
	spare := []dal.Transaction{begin(t, frozen, step(dal.Shared, a)), begin(t, frozen, step(dal.Shared, a))}
	reader := begin(t, frozen, step(dal.Shared, a))
	writer := begin(t, frozen, step(dal.Exclusive, b))
	for _, tx := range spare {
		tx.Rollback()
	}

	waits := 0
	eventually(t, "the locks", func() bool {
		err := commit(t, other, dal.Write{Action: dal.Delete, Key: a.Key}, dal.Write{Action: dal.Delete, Key: b.Key})
		if err != nil {
			wantError(t, err, dal.ErrConflict)
			waits++
		}
		return err == nil
	})
	// Each wait lasts over a second. NDB's own timeout would take more of them.
	if waits == 0 || waits > 5 {
		t.Errorf("the locks came after %d lock timeouts", waits)
	}

	// On waking, the holder can act on nothing that it read, and then works again.
	if _, err := reader.Read(t.Context(), step(dal.Shared, b)); !isAny(err, dal.ErrUnavailable, dal.ErrConflict) {
		t.Errorf("a read under a lost lock gave %v", err)
	}
	b.Action = dal.Replace
	if err := writer.Commit(t.Context(), []dal.Write{b}); !isAny(err, dal.ErrUnavailable, dal.ErrConflict, dal.ErrCommitUnknown) {
		t.Errorf("a commit under a lost lock gave %v", err)
	}
	check(t, commit(t, frozen, a))
	wantRow(t, frozen, b, dal.Missing)
}

func isAny(err error, kinds ...error) bool {
	for _, kind := range kinds {
		if errors.Is(err, kind) {
			return true
		}
	}
	return false
}

func TestCallsShareTheConnectionsThatTheServerAllows(t *testing.T) {
	const callers = 8
	u := parse(t, storetest.Database(t, layouts))
	for limit, impose := range map[string]func(*testing.T){
		"server":  func(t *testing.T) { setGlobal(t, "max_connections", "5") },
		"user":    func(t *testing.T) { setGlobal(t, "max_user_connections", "2") },
		"account": func(t *testing.T) { run(t, "ALTER USER account WITH MAX_USER_CONNECTIONS 2") },
	} {
		t.Run(limit, func(t *testing.T) {
			needPrivateServer(t)
			run(t, "CREATE USER IF NOT EXISTS `"+limit+"`")
			run(t, "GRANT ALL ON `"+u.Database+"`.* TO `"+limit+"`")
			var n network
			store := open(t, "mysql://"+limit+"@"+u.Addrs[0]+"/"+u.Database, n.options())
			impose(t)

			// Each caller keeps its connection until one has been refused.
			refused := make(chan struct{})
			var group errgroup.Group
			for i := range int64(callers) {
				group.Go(func() error {
					tx, err := store.Begin(t.Context())
					if err == nil {
						_, err = tx.Read(t.Context(), step(dal.Shared, name(i, limit)))
					}
					if <-refused; err != nil {
						return err
					}
					return tx.Commit(t.Context(), []dal.Write{name(i, limit)})
				})
			}
			eventually(t, "a second try at connecting", func() bool { return n.dials.Load() > callers })
			close(refused)
			check(t, group.Wait())
		})
	}
}

func TestCreatorsAtOnce(t *testing.T) {
	url := newDatabase(t)
	addrs := parse(t, url).Addrs
	var group errgroup.Group
	for i := range 4 {
		group.Go(func() error {
			store, err := mysql.Open(t.Context(), withHosts(t, url, addrs[i%len(addrs)]), layouts, mysql.Options{})
			if err != nil {
				return err
			}
			err = store.CreateTables(t.Context())
			for _, layout := range layouts {
				_, missing := store.Read(t.Context(), dal.Step{Keys: []dal.Key{nthKey(layout, 0)}})
				err = errors.Join(err, missing)
			}
			return errors.Join(err, store.Close())
		})
	}
	check(t, group.Wait())
}
