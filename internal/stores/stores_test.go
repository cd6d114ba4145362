package stores_test

import (
	"context"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"

	"herdfs/dal"
	"herdfs/internal/stores"
)

func TestOpenDirectory(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, dir := range []string{"mysql", "a/b", "./odd:/name"} {
		store, err := stores.Open(t.Context(), dir, nil, stores.Options{CacheSize: 1 << 20})
		if err != nil {
			t.Fatal(err)
		}
		if _, ok := store.(dal.LocalStore); !ok {
			t.Errorf("%q opened a %T", dir, store)
		}
		if err := store.Close(); err != nil {
			t.Error(err)
		}
	}
}

func TestURLIsNeverADirectory(t *testing.T) {
	t.Chdir(t.TempDir())
	opts := stores.Options{Dial: func(context.Context, string) (net.Conn, error) { return nil, syscall.ECONNREFUSED }}
	for spec, want := range map[string]string{
		"mysql://u:hunter2@host/db":      "connect to MySQL at host:3306",
		"MySQL://u:hunter2@host/db":      "connect to MySQL at host:3306",
		"\tmysql://u:hunter2@host/db":    "bad MySQL URL",
		"mysql:/u:hunter2@host/db":       "bad MySQL URL",
		"mysql:u:hunter2@host/db":        "bad MySQL URL",
		"jdbc:mysql://u:hunter2@host/db": `scheme "jdbc" is not supported`,
		"postgres://u:hunter2@host/db":   `scheme "postgres" is not supported`,
		"u:hunter2@tcp(host:3306)/db":    "give a directory or a mysql:// URL",
		"file:///data":                   `scheme "file" is not supported`,
	} {
		store, err := stores.Open(t.Context(), spec, nil, opts)
		if store != nil || err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, %v; want an error with %q and no password", spec, store, err, want)
		}
	}
	if made, err := os.ReadDir("."); err != nil || len(made) > 0 {
		t.Errorf("the directory now holds %v, %v", made, err)
	}
}

func TestRedact(t *testing.T) {
	for spec, want := range map[string]string{
		"/data/a:b@c?d":                      "/data/a:b@c?d",
		"u:secret@tcp(host:3306)/db":         "u:xxxxx@tcp(host:3306)/db",
		"mysql://root@host:3306/db":          "mysql://root@host:3306/db",
		"mysql://host:3306/db":               "mysql://host:3306/db",
		"mysql://u:secret@host:3306/db":      "mysql://u:xxxxx@host:3306/db",
		"mysql://u:s@e/c:r%t@host/db":        "mysql://u:xxxxx@host/db",
		"mysql://u:sec?ret@host/db":          "mysql://xxxxx",
		"mysql://u@host/db?password=secret":  "mysql://u@host/db?xxxxx",
		"mysql://u@host/db?password=sec@ret": "mysql://xxxxx",
		"mysql:u:secret@host/db":             "mysql:u:xxxxx@host/db",
		"jdbc:mysql://u:secret@host/db":      "jdbc:mysql://u:xxxxx@host/db",
	} {
		if got := stores.Redact(spec); got != want {
			t.Errorf("Redact(%q) = %q, want %q", spec, got, want)
		}
	}
}
