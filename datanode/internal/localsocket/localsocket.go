// Package localsocket opens the UNIX domain socket on which a datanode serves its own machine.
//
// No handshake proves that such a socket is the datanode's. Clients trust its path, and send their
// block tokens there, so nobody else may be able to put a socket in its place.
package localsocket

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// ErrInUse means that another process listens at a path.
var ErrInUse = errors.New("another process listens there")

const maxPath = len(syscall.RawSockaddrUnix{}.Path) - 1

// Path puts the port by which clients know a datanode into a configured path.
func Path(configured string, port uint32) string {
	return strings.ReplaceAll(configured, "_PORT", strconv.FormatUint(uint64(port), 10))
}

// CheckName refuses a path that no socket can have, on any machine like this one.
func CheckName(path string) error {
	switch {
	case !filepath.IsAbs(path):
		return fmt.Errorf("%q is not an absolute path", path)
	case strings.HasSuffix(path, "/"):
		return fmt.Errorf("%q ends in a slash", path)
	case len(path) > maxPath:
		return fmt.Errorf("%q has %d bytes, and the path of a socket at most %d", path, len(path), maxPath)
	default:
		return nil
	}
}

// Check reports what would keep [Listen] from a path, and changes nothing. Only tests give a
// trusted directory, which is not looked at, nor are those above it.
func Check(path, trusted string) error {
	if err := CheckName(path); err != nil {
		return err
	}
	var dir string
	for i := range len(path) { // not cleaned, since a link may come before a ".."
		if path[i] != '/' {
			continue
		}
		if dir = path[:max(i, 1)]; len(dir) <= len(trusted) {
			continue
		}
		var st unix.Stat_t
		if err := unix.Stat(dir, &st); err != nil {
			return &fs.PathError{Op: "stat", Path: dir, Err: err}
		}
		if err := checkProtected(dir, fs.FileMode(st.Mode).Perm(), st.Uid, st.Gid); err != nil {
			return fmt.Errorf("another user could pose as the datanode at %q: %w", path, err)
		}
	}
	if err := unix.Access(dir, unix.W_OK|unix.X_OK); err != nil {
		return fmt.Errorf("cannot make a socket in %q: %w", dir, err)
	}
	return checkVacant(path)
}

// checkProtected is Hadoop's rule for each directory of the path.
func checkProtected(dir string, mode fs.FileMode, owner, group uint32) error {
	switch {
	case mode&0o002 != 0:
		return fmt.Errorf("anyone may write to %q, whose mode is %04o", dir, mode)
	case mode&0o020 != 0 && group != 0:
		return fmt.Errorf("the group %d, which is not root's, may write to %q, whose mode is %04o", group, dir, mode)
	case owner != 0 && int(owner) != os.Geteuid():
		return fmt.Errorf("%q belongs to the user %d, who is neither root nor the datanode's", dir, owner)
	default:
		return nil
	}
}

// checkVacant allows only nothing, or a socket whose process has gone.
func checkVacant(path string) error {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case info.Mode().Type() != fs.ModeSocket:
		return fmt.Errorf("%q exists, and is not a socket", path)
	}
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: path, Net: "unix"})
	switch {
	case errors.Is(err, syscall.ECONNREFUSED):
		return nil
	case err == nil:
		_ = conn.Close()
	case !errors.Is(err, syscall.EAGAIN): // which is from a full backlog
		return err
	}
	return fmt.Errorf("%q: %w; with _PORT in the path, each datanode of a machine has its own", path, ErrInUse)
}

// Listen opens a socket to which any user may connect, if its path passes [Check]. It replaces one
// that a crash has left. Closing it removes it.
func Listen(path, trusted string) (net.Listener, error) {
	if err := Check(path, trusted); err != nil {
		return nil, err
	}
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	socket, err := net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"})
	if err != nil {
		return nil, err
	}
	file, err := os.Lstat(path)
	if err := errors.Join(err, os.Chmod(path, 0o666)); err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	return &listener{socket, path, file}, nil
}

type listener struct {
	*net.UnixListener
	path string
	file fs.FileInfo
}

// Close spares a socket that has taken this one's place, as that of Apache's datanode would.
func (l *listener) Close() error {
	now, err := os.Lstat(l.path)
	l.SetUnlinkOnClose(err == nil && os.SameFile(now, l.file))
	return l.UnixListener.Close()
}
