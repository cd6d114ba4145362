package mysql_test

import (
	"context"
	"errors"
	neturl "net/url"
	"os"
	"path"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"herdfs/dal"
	"herdfs/dal/mysql"
	"herdfs/internal/storetest"
)

const pageSize = 4 << 10

var pages = &dal.Layout{
	ID: 4, Name: "pages", Class: dal.BulkOnDisk,
	Key:    []dal.Column{{Name: "id", Kind: dal.Int}},
	Values: []dal.Column{{Name: "data", Kind: dal.Bytes, MaxLen: pageSize}},
}

// openPaged skips the test unless the server has NDB.
func openPaged(t *testing.T, url string) *mysql.Store {
	t.Helper()
	if storetest.Server(t).Engine() != "NDB" {
		t.Skip("only NDB has a tablespace")
	}
	store, err := mysql.Open(t.Context(), url, []*dal.Layout{names, pages}, mysql.Options{})
	check(t, err)
	t.Cleanup(func() { check(t, store.Close()) })
	return store
}

// mebibyte returns the writes of the nth MiB of pages.
func mebibyte(action dal.Action, n int64) []dal.Write {
	writes := make([]dal.Write, 1<<20/pageSize)
	for i := range writes {
		writes[i] = dal.Write{Action: action, Key: pages.EncodeKey(dal.Value{Int: n<<20 + int64(i)})}
		if action != dal.Delete {
			writes[i].Row = pages.EncodeRow(dal.Value{Bytes: strings.Repeat("p", pageSize)})
		}
	}
	return writes
}

// commitPatiently outlasts a log that is full until the next checkpoint.
func commitPatiently(t *testing.T, store dal.Store, writes ...dal.Write) error {
	t.Helper()
	for {
		err := commit(t, store, writes...)
		if !errors.Is(err, dal.ErrConflict) && !errors.Is(err, dal.ErrCommitUnknown) {
			return err
		}
		t.Log(err)
		check(t, store.Sync(t.Context()))
	}
}

func usage(t *testing.T, store *mysql.Store) dal.BulkUsage {
	t.Helper()
	usage, err := store.BulkUsage(t.Context())
	check(t, err)
	return usage
}

// On a new cluster the creators also race for the logfile group and the tablespace.
func TestPagesAreOnDisk(t *testing.T) {
	var store *mysql.Store
	var creators errgroup.Group
	for range 4 {
		creator := openPaged(t, newDatabase(t))
		creators.Go(func() error { return creator.CreateTables(t.Context()) })
		store = creator
	}
	check(t, creators.Wait())

	const written = 16 << 20
	before := usage(t, store)
	for n := range int64(written >> 20) {
		check(t, commitPatiently(t, store, mebibyte(dal.Replace, n)...))
	}
	after := usage(t, store)

	// The figures are of one data node, which has its node group's share.
	var groups int64
	check(t, storetest.Server(t).DB().QueryRowContext(t.Context(), "SELECT COUNT(DISTINCT group_id) FROM ndbinfo.membership").Scan(&groups))
	share := written / groups
	if memory, disk := after.Memory.Used-before.Memory.Used, after.Disk.Used-before.Disk.Used; memory > share/4 || disk < share {
		t.Errorf("%d bytes of pages took %d of memory and %d of the tablespace", share, memory, disk)
	}
}

func TestAnAccountThatCannotReadTheFiguresIsToldItsGrant(t *testing.T) {
	url := newDatabase(t)
	check(t, openPaged(t, url).CreateTables(t.Context()))
	u, err := neturl.Parse(withHosts(t, url, parse(t, url).Addrs[0]))
	check(t, err)
	database := path.Base(u.Path)
	user := "herdfs_" + database[len(database)-10:]
	run(t, "CREATE USER "+user)
	t.Cleanup(func() {
		_, err := storetest.Server(t).DB().ExecContext(context.WithoutCancel(t.Context()), "DROP USER "+user)
		check(t, err)
	})
	run(t, "GRANT SELECT, INSERT, UPDATE, DELETE, CREATE ON `"+database+"`.* TO "+user)
	run(t, "DROP TABLE "+tableName(url, pages))
	u.User = neturl.User(user)

	check(t, openPaged(t, u.String()).CreateTables(t.Context())) // The tablespace is there, so that takes no more.
	for _, grant := range []string{"SELECT ON ndbinfo.*", "PROCESS ON *.*"} {
		_, err = openPaged(t, u.String()).BulkUsage(t.Context())
		wantMessage(t, err, grant)
		run(t, "GRANT "+grant+" TO "+user)
	}
	if got := usage(t, openPaged(t, u.String())); got.Memory.Total == 0 || got.Disk.Total == 0 {
		t.Errorf("the usage is %+v", got)
	}
}

func TestAFullTablespace(t *testing.T) {
	if os.Getenv("HERDFS_TEST_FILL") != "true" {
		t.Skip("it fills the cluster's tablespace: set HERDFS_TEST_FILL=true")
	}
	store := openPaged(t, newDatabase(t))
	check(t, store.CreateTables(t.Context()))
	var filled int64
	var err error
	for ; err == nil; filled++ {
		err = commitPatiently(t, store, mebibyte(dal.Replace, filled)...)
	}
	wantError(t, err, dal.ErrBulkFull)
	// NDB blames whichever statement sends the batch.
	wantError(t, commitPatiently(t, store, append(mebibyte(dal.Insert, filled), name(1, "a"))...), dal.ErrBulkFull)
	wantRow(t, store, name(1, "a"), dal.Missing)
	check(t, commitPatiently(t, store, append(mebibyte(dal.Replace, 0), name(1, "a"))...))
	full := usage(t, store).Disk
	t.Logf("%d MiB went in, which is %d of %d bytes", filled-1, full.Used, full.Total)
	if 100*full.Used < 90*full.Total {
		t.Error("the gauge would have given no warning")
	}

	for n := range filled / 2 {
		check(t, commitPatiently(t, store, mebibyte(dal.Delete, n)...))
	}
	if half := usage(t, store).Disk; 100*half.Used > 60*half.Total {
		t.Errorf("with half deleted, %d of %d bytes are used", half.Used, half.Total)
	}
	check(t, commitPatiently(t, store, mebibyte(dal.Insert, 0)...))
}
