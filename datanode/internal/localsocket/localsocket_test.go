package localsocket

import (
	"errors"
	"io/fs"
	"net"
	"os"
	"strings"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// shortDir leaves room in a socket's path, as [testing.T.TempDir] may not.
func shortDir(t *testing.T) string {
	dir, err := os.MkdirTemp("", "") //nolint:usetesting // see above
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	return dir
}

func TestWhichDirectoriesAreProtected(t *testing.T) {
	me := uint32(os.Geteuid())
	for _, c := range []struct {
		mode         fs.FileMode
		owner, group uint32
		want         string
	}{
		{0o755, 0, 7, ""}, {0o755, me, 7, ""}, {0o775, me, 0, ""},
		{0o775, 0, 7, "the group 7"}, {0o757, 0, 0, "anyone may write"}, {0o700, me + 1, 0, "neither root nor"},
	} {
		if err := checkProtected("/d", c.mode, c.owner, c.group); (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}

func TestBadPathsAreRefusedAndLeftAlone(t *testing.T) {
	dir := shortDir(t)
	must(t, os.MkdirAll(dir+"/open/closed", 0o700))
	must(t, os.Chmod(dir+"/open", 0o777|fs.ModeSticky))
	must(t, os.Symlink("open", dir+"/link"))
	must(t, os.WriteFile(dir+"/file", []byte("kept"), 0o600))
	for path, want := range map[string]string{
		"socket": "not an absolute path", "@socket": "not an absolute path", dir + "/s/": "ends in a slash",
		dir + "/" + strings.Repeat("s", 108): "at most",
		dir + "/open/s":                      "anyone may write", dir + "/open/closed/s": "anyone may write", dir + "/link/s": "anyone may write",
		dir + "/missing/s": "no such file", dir + "/file": "is not a socket", dir + "/link": "is not a socket",
	} {
		if _, err := Listen(path, dir); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", path, err, want)
		}
	}
	if text, err := os.ReadFile(dir + "/file"); string(text) != "kept" {
		t.Errorf("the file has %q, %v", text, err)
	}
}

func TestTheLifeOfASocket(t *testing.T) {
	dir := shortDir(t)
	path := Path(dir+"/_PORT._PORT", 9866)
	stale, err := net.ListenUnix("unix", &net.UnixAddr{Name: dir + "/9866.9866", Net: "unix"})
	must(t, err)
	if _, err := Listen(path, dir); !errors.Is(err, ErrInUse) {
		t.Fatalf("over a live socket: %v", err)
	}
	stale.SetUnlinkOnClose(false)
	must(t, stale.Close())

	first, err := Listen(path, dir)
	must(t, err)
	must(t, os.Remove(path))
	second, err := Listen(path, dir)
	must(t, err)
	must(t, first.Close())
	info, err := os.Stat(path)
	if must(t, err); info.Mode().Perm() != 0o666 {
		t.Errorf("the mode is %v", info.Mode())
	}
	must(t, second.Close())
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("after a close: %v", err)
	}
}
