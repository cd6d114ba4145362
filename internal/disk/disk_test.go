package disk_test

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"herdfs/internal/disk"
	"herdfs/internal/disk/disktest"
)

const lockEnv = "HERDFS_TEST_LOCK"

// TestMain doubles as the second process of TestLock.
func TestMain(m *testing.M) {
	if name := os.Getenv(lockEnv); name != "" {
		_, err := disk.Real{}.Lock(name)
		fmt.Print(errors.Is(err, disk.ErrLocked))
		return
	}
	m.Run()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestLock(t *testing.T) {
	dir := t.TempDir()
	name := filepath.Join(dir, "in_use.lock")
	lockedForOthers := func() bool {
		cmd := exec.CommandContext(t.Context(), os.Args[0])
		cmd.Env = append(os.Environ(), lockEnv+"="+name, "GORACE=atexit_sleep_ms=0")
		out, err := cmd.Output()
		must(t, err)
		return strings.HasPrefix(string(out), "true")
	}
	lock, err := disk.Real{}.Lock(name)
	must(t, err)

	alias := filepath.Join(t.TempDir(), "alias")
	must(t, os.Symlink(dir, alias))
	if _, err := (disk.Real{}).Lock(filepath.Join(alias, "in_use.lock")); !errors.Is(err, disk.ErrLocked) {
		t.Fatalf("second lock in this process: %v", err)
	}
	if !lockedForOthers() {
		t.Fatal("the refused attempt dropped the lock")
	}

	must(t, lock.Close())
	if _, err := os.Stat(name); !errors.Is(err, fs.ErrNotExist) {
		t.Fatalf("the lock file remains: %v", err)
	}
	if lockedForOthers() {
		t.Fatal("still locked after Close")
	}
	// That process died holding the lock, and left the file behind.
	lock, err = disk.Real{}.Lock(name)
	must(t, err)
	must(t, lock.Close())
}

func TestWriteFileIsAtomicAndDurable(t *testing.T) {
	var fsys disktest.FS
	name := filepath.Join(t.TempDir(), "f")
	must(t, disk.WriteFile(&fsys, name, []byte("old")))
	steps := []string{"create f.new", "write f.new", "sync f.new", "rename f.new", "syncdir 001"}
	if got := fsys.Take(); !slices.Equal(got, steps) {
		t.Fatalf("steps = %q, want %q", got, steps)
	}
	for i, step := range steps {
		fsys.FailOn(step, syscall.EIO)
		if err := disk.WriteFile(&fsys, name, []byte("newer")); !errors.Is(err, syscall.EIO) {
			t.Fatalf("failing %q: %v", step, err)
		}
		want := "old"
		if i == len(steps)-1 {
			want = "newer"
		}
		if got, err := disk.ReadFile(&fsys, name); err != nil || string(got) != want {
			t.Errorf("after failing %q the file holds %q, %v", step, got, err)
		}
	}
}

func TestMkdirAllAndRemoveAll(t *testing.T) {
	var fsys disktest.FS
	root, outside := t.TempDir(), t.TempDir()
	must(t, disk.MkdirAll(&fsys, filepath.Join(root, "a/b")))
	if got, want := fsys.Take(), []string{"mkdir a", "syncdir 001", "mkdir b", "syncdir a"}; !slices.Equal(got, want) {
		t.Errorf("steps = %q, want %q", got, want)
	}
	must(t, os.WriteFile(filepath.Join(outside, "keep"), nil, 0o600))
	must(t, os.Symlink(outside, filepath.Join(root, "a/b/link")))
	must(t, disk.RemoveAll(&fsys, filepath.Join(root, "a")))
	if names, err := fsys.List(root); err != nil || len(names) > 0 {
		t.Errorf("left %q, %v", names, err)
	}
	if names, err := fsys.List(outside); err != nil || len(names) != 1 {
		t.Errorf("followed a link: %q, %v", names, err)
	}
}

func TestUsage(t *testing.T) {
	u, err := disk.Real{}.Usage(t.TempDir())
	if err != nil || u.Available <= 0 || u.Free < u.Available || u.Total < u.Free {
		t.Errorf("usage = %+v, %v", u, err)
	}
}
