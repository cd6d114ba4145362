package zonenet

import (
	"errors"
	"fmt"
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

// A namespace is a network namespace, which its open file keeps in being.
type namespace struct{ *os.File }

func currentNamespace() (*namespace, error) {
	file, err := os.Open("/proc/thread-self/ns/net")
	if err != nil {
		return nil, err
	}
	return &namespace{file}, nil
}

func newNamespace() (made *namespace, err error) {
	err = excursion(func() error {
		if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
			return fmt.Errorf("make a network namespace: %w", err)
		}
		made, err = currentNamespace()
		return err
	})
	if errors.Is(err, unix.EPERM) {
		err = fmt.Errorf("%w: run as root, or under `unshare --user --map-root-user --net`", err)
	}
	return made, err
}

// visit calls f in the namespace.
func (ns *namespace) visit(f func() error) error {
	return excursion(func() error {
		if err := ns.enter(); err != nil {
			return err
		}
		return f()
	})
}

// enter moves the calling thread.
func (ns *namespace) enter() error {
	if err := control(ns.File, func(fd int) error { return unix.Setns(fd, unix.CLONE_NEWNET) }); err != nil {
		return fmt.Errorf("enter a network namespace: %w", err)
	}
	return nil
}

// excursion calls f on a thread that it may move to another namespace, and then brings
// the thread back. Letting the thread end instead would kill any command that it had
// ever started with a parent-death signal.
func excursion(f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	origin, err := currentNamespace()
	if err != nil {
		return err
	}
	defer func() { _ = origin.Close() }() // Nothing was written.
	// Leaving can be allowed where coming back is not, so that is tried first.
	if err := origin.enter(); err != nil {
		return err
	}
	defer func() {
		if err := origin.enter(); err != nil {
			panic(fmt.Sprint("zonenet: a thread is stranded: ", err))
		}
	}()
	return f()
}

// control calls f with a file's descriptor, which stays open meanwhile.
func control(file *os.File, f func(fd int) error) error {
	raw, err := file.SyscallConn()
	if err != nil {
		return err
	}
	var failure error
	err = raw.Control(func(fd uintptr) { failure = f(int(fd)) })
	return errors.Join(err, failure)
}
