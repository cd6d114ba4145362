package embedded_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sirupsen/logrus"
	logtest "github.com/sirupsen/logrus/hooks/test"

	"herdfs/dal"
	"herdfs/dal/embedded"
)

func wantRefusal(t *testing.T, dir, want string) {
	t.Helper()
	store, err := embedded.Open(dir, layouts, embedded.Options{})
	if err == nil {
		check(t, store.Close())
	}
	if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), dir) {
		t.Fatalf("got %v, want an error with %q and %q", err, dir, want)
	}
}

func glob(t *testing.T, dir, pattern string) []string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(dir, pattern))
	check(t, err)
	if len(paths) == 0 {
		t.Fatalf("%s has no %s", dir, pattern)
	}
	return paths
}

// flushedStore returns a closed store that has some rows in a table file.
func flushedStore(t *testing.T, writes ...dal.Write) string {
	t.Helper()
	dir := t.TempDir()
	store := open(t, dir, embedded.Options{})
	check(t, update(store, writes...))
	check(t, store.Close())
	check(t, open(t, dir, embedded.Options{}).Close()) // recovery flushes the log
	return dir
}

func TestReopenQuietly(t *testing.T) {
	w := put(key(0, 0), "x")
	log, hook := logtest.NewNullLogger()
	log.SetLevel(logrus.DebugLevel)
	if got := get(t, open(t, flushedStore(t, w), embedded.Options{Log: log}), w.Key); got != w.Row {
		t.Errorf("the row is %q", got)
	}
	entries := hook.AllEntries()
	if len(entries) == 0 || slices.ContainsFunc(entries, func(e *logrus.Entry) bool { return e.Level != logrus.DebugLevel }) {
		t.Errorf("want debug messages only, got %v", entries)
	}
}

func TestDirectoryInUse(t *testing.T) {
	const envDir = "HERDFS_TEST_LOCKED_DIR"
	if dir := os.Getenv(envDir); dir != "" {
		wantRefusal(t, dir, "already in use")
		return
	}
	dir, alias := t.TempDir(), filepath.Join(t.TempDir(), "alias")
	store := open(t, dir, embedded.Options{})
	check(t, os.Symlink(dir, alias))
	wantRefusal(t, dir, "already in use")
	wantRefusal(t, alias, "already in use")

	// This also shows that the refusals above did not release the lock.
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestDirectoryInUse$")
	child.Env = append(os.Environ(), envDir+"="+dir)
	if out, err := child.CombinedOutput(); err != nil {
		t.Errorf("another process: %v\n%s", err, out)
	}
	check(t, update(store, put(key(0, 0), "x")))
}

func TestNotAStore(t *testing.T) {
	dir := t.TempDir()
	file := filepath.Join(dir, "000001.log")
	check(t, os.WriteFile(file, []byte("someone's"), 0o600))
	wantRefusal(t, dir, `not a HerdFS store, and is not empty: it holds "000001.log"`)
	wantRefusal(t, file, "not a directory")
	wantRefusal(t, "", "name is empty")
	if got := glob(t, dir, "*"); !slices.Equal(got, []string{file}) {
		t.Errorf("the directory now holds %q", got)
	}
}

func TestRootOfNewFileSystem(t *testing.T) {
	dir := t.TempDir()
	check(t, os.Mkdir(filepath.Join(dir, "lost+found"), 0o700))
	check(t, update(open(t, dir, embedded.Options{}), put(key(0, 0), "x")))
}

func TestLostManifest(t *testing.T) {
	dir := flushedStore(t, put(key(0, 0), "x"))
	check(t, os.Remove(glob(t, dir, "marker.manifest.*")[0]))
	wantRefusal(t, dir, "damaged")
	glob(t, dir, "*.sst")
}

func TestDamagedTableFile(t *testing.T) {
	w := put(key(0, 0), "x")
	dir := flushedStore(t, w, put(key(0, 1), strings.Repeat("too large for the journal", 4000)))
	path := glob(t, dir, "*.sst")[0]
	data, err := os.ReadFile(path)
	check(t, err)
	data[10] ^= 0xff
	check(t, os.WriteFile(path, data, 0o600))

	log, _ := logtest.NewNullLogger()
	store := open(t, dir, embedded.Options{Log: log})
	for _, step := range []dal.Step{{Keys: []dal.Key{w.Key}}, {Range: dal.Range{Prefix: table.Prefix(), Limit: 1}}} {
		_, err := store.Read(t.Context(), step)
		wantError(t, err, dal.ErrCorrupt)
	}
}
