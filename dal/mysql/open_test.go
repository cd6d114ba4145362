package mysql_test

import (
	"context"
	"io"
	"net"
	neturl "net/url"
	"os"
	"path"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"herdfs/dal"
	"herdfs/dal/mysql"
	"herdfs/internal/bubble"
	"herdfs/internal/mysqltest"
	"herdfs/internal/storetest"
)

const password = "hunter2"

func wantRefusal(t *testing.T, url string, opts mysql.Options, want string) error {
	t.Helper()
	_, err := mysql.Open(t.Context(), url, layouts, opts)
	wantMessage(t, err, want)
	if strings.Contains(err.Error(), password) {
		t.Errorf("the password is in %q", err)
	}
	return err
}

var unreachable = mysql.Options{Dial: func(context.Context, string) (net.Conn, error) { return nil, syscall.ECONNREFUSED }}

func TestBadURL(t *testing.T) {
	for url, want := range map[string]string{
		"":                                     "malformed",
		"postgres://u:hunter2@host/db":         "malformed",
		"mysql:u:hunter2@host/db":              "malformed",
		"mysql://u:hunter2%zz@host/db":         "malformed",
		"mysql://u:hunter2/x@host/db":          "no user",
		"mysql://u:1/hunter2@host/db":          "no user",
		"mysql://u:1?hunter2@host/db":          "no user",
		"mysql://u@host/db?password=hunter2":   "its only parameters are ssl-mode",
		"mysql://host/db":                      "no user",
		"mysql://u:hunter2@/db":                "name is missing",
		"mysql://u:hunter2@a,,b/db":            "name is missing",
		"mysql://u:hunter2@a,b:x/db":           "host is malformed",
		"mysql://u:hunter2@a,::1/db":           "host is malformed",
		"mysql://u:hunter2@a,b:0/db":           "port",
		"mysql://u:hunter2@a,a:3306/db":        "a host twice",
		"mysql://u:hunter2@a,b/db?zones=x":     "zones needs a name for each host, in their order: 2, not 1",
		"mysql://u:hunter2@a,b/db?zones=x,":    "zones: want a zone's name",
		"mysql://u@a/db?zones=hunter2/":        "zones: want a zone's name",
		"mysql://u:hunter2@a/db#x":             "nothing after #",
		"mysql://u:a,hunter2@a:1,b/db":         "connect to MySQL at b:3306: connection refused",
		"mysql://u:hunter2@[::1]:1,[::2]:2/db": "connect to MySQL at [::2]:2: connection refused",
		"mysql://u:hunter2@host:65536/db":      "port",
		"mysql://u:hunter2@host":               "database's name",
		"mysql://u:hunter2@host/a/b":           "database's name",
		"mysql://u:hunter2@host/a'b":           "database's name",
		"mysql://u:hunter2@host/a%60b":         "database's name",
		"mysql://u:hunter2@host/db%0A":         "database's name",
		"mysql://u:hunter2@[::1]/db":           "connect to MySQL at [::1]:3306: connection refused",
	} {
		t.Run(url, func(t *testing.T) { _ = wantRefusal(t, url, unreachable, want) })
	}
}

func TestSilentServer(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		silent := mysql.Options{Dial: func(context.Context, string) (net.Conn, error) {
			client, server := net.Pipe()
			go func() { _, _ = io.Copy(io.Discard, server) }()
			return client, nil
		}}
		wantError(t, wantRefusal(t, "mysql://u:hunter2@host/db", silent, "did not answer within 5s"), dal.ErrUnavailable)
	})
}

func TestWrongPassword(t *testing.T) {
	u, err := neturl.Parse(oneHost(t))
	check(t, err)
	u.User = neturl.UserPassword(u.User.Username(), password)
	_ = wantRefusal(t, u.String(), mysql.Options{}, "Access denied")
}

func TestTableOfAnotherEngine(t *testing.T) {
	url := newDatabase(t)
	run(t, "CREATE DATABASE `"+parse(t, url).Database+"`")
	run(t, "CREATE TABLE "+tableName(url, singles)+" (id BIGINT PRIMARY KEY) ENGINE=MyISAM")
	_ = wantRefusal(t, url, mysql.Options{}, `the table singles has the engine "MyISAM"`)
}

func needPrivateServer(t *testing.T) {
	t.Helper()
	if os.Getenv(mysqltest.EnvStore) != "" {
		t.Skip("the server is not this test's to reconfigure")
	}
}

// setGlobal changes a setting of the server for the length of a test.
func setGlobal(t *testing.T, variable, value string) {
	t.Helper()
	needPrivateServer(t)
	var old string
	check(t, storetest.Server(t).DB().QueryRowContext(t.Context(), "SELECT @@GLOBAL."+variable).Scan(&old))
	if _, err := strconv.ParseUint(old, 10, 64); err != nil {
		old = "'" + old + "'"
	}
	run(t, "SET GLOBAL "+variable+"="+value)
	t.Cleanup(func() {
		_, err := storetest.Server(t).DB().ExecContext(context.Background(), "SET GLOBAL "+variable+"="+old)
		check(t, err)
	})
}

func TestServerThatDoesNotSync(t *testing.T) {
	setGlobal(t, "innodb_flush_log_at_trx_commit", "0")
	_ = wantRefusal(t, newDatabase(t), mysql.Options{}, "innodb_flush_log_at_trx_commit=0")
}

func TestServerWithOddDefaults(t *testing.T) {
	url := storetest.Database(t, layouts)
	setGlobal(t, "sql_mode", "'ANSI,NO_BACKSLASH_ESCAPES'")
	setGlobal(t, "sql_select_limit", "1")
	setGlobal(t, "max_allowed_packet", "16384")
	store := open(t, url, mysql.Options{})

	w := name(1, `\'"`)
	check(t, commit(t, store, w, name(1, "a")))
	results, err := store.Read(t.Context(), dal.Step{Keys: []dal.Key{w.Key, name(1, "a").Key}})
	check(t, err)
	if got := results[0].Rows; got[0] != w.Row || got[1] != w.Row {
		t.Errorf("read %q, want %q twice", got, w.Row)
	}
	wantMessage(t, commit(t, store, name(1, strings.Repeat("n", 21))), "too long")
	wantMessage(t, commit(t, store, name(1, strings.Repeat("n", 10000))), "max_allowed_packet")
}

func TestPasswordWithPunctuation(t *testing.T) {
	const secret = "p@:/?#% w"
	u, err := neturl.Parse(oneHost(t))
	check(t, err)
	needPrivateServer(t)
	run(t, "CREATE USER IF NOT EXISTS herdfs IDENTIFIED BY '"+secret+"'")
	run(t, "GRANT SELECT, INSERT, UPDATE, DELETE, CREATE ON `"+path.Base(u.Path)+"`.* TO herdfs")
	u.User = neturl.UserPassword("herdfs", secret)

	store := open(t, u.String(), mysql.Options{})
	w := name(1, "a")
	check(t, store.CreateTables(t.Context()))
	check(t, begin(t, store, step(dal.Exclusive, w)).Commit(t.Context(), []dal.Write{w}))
	wantRow(t, store, w, w.Row)
}
