package mysqltest_test

import (
	"errors"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"

	"herdfs/internal/mysqltest"
)

func TestNoServer(t *testing.T) {
	t.Setenv(mysqltest.EnvStore, "")
	t.Setenv("PATH", t.TempDir())
	if _, err := mysqltest.Start(); !errors.Is(err, mysqltest.ErrNoServer) {
		t.Errorf("got %v", err)
	}
}

func TestBadURLIsNotAMissingServer(t *testing.T) {
	t.Setenv(mysqltest.EnvStore, "mysql://u:hunter2@127.0.0.1/a`b")
	_, err := mysqltest.Start()
	if err == nil || errors.Is(err, mysqltest.ErrNoServer) || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("got %v", err)
	}
}

func TestPrivateServerSharedByURL(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	temp := t.TempDir()
	t.Setenv("TMPDIR", temp)
	t.Setenv(mysqltest.EnvStore, "")
	private, err := mysqltest.Start()
	if errors.Is(err, mysqltest.ErrNoServer) && os.Getenv("CI") != "true" {
		t.Skip(err)
	}
	check(err)
	defer func() {
		check(private.Close())
		if left, err := os.ReadDir(temp); err != nil || len(left) > 0 {
			t.Errorf("the server left %v, %v", left, err)
		}
	}()

	url, _, err := private.NewDatabase()
	check(err)
	t.Setenv(mysqltest.EnvStore, url)
	shared, err := mysqltest.Start()
	check(err)
	if got, want := shared.PIDs(), private.PIDs(); runtime.GOOS == "linux" && !slices.Equal(got, want) {
		t.Errorf("found the processes %v, want %v", got, want)
	}
	check(shared.Close())
	check(private.DB().PingContext(t.Context()))
}
