package systems

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"herdfs/internal/hadooptest"
)

// Usage is what a command that has ended took.
type Usage struct {
	CPU time.Duration
	// Memory is the most bytes that it had resident.
	Memory int64
}

// ImportEmbedded imports Apache's name directory into a new embedded store.
func (l *Launcher) ImportEmbedded(ctx context.Context, name, source string) (*Store, Usage, error) {
	store := &Store{location: filepath.Join(l.Dir, name)}
	cmd := l.profiled(l.command(ctx, merge(l.herdfs), "migrate", "import", source, "--store", store.location, "--scratch", l.Dir), "import")
	if err := finish("import", cmd); err != nil {
		return nil, Usage{}, err
	}
	state := cmd.ProcessState
	return store, Usage{state.UserTime() + state.SystemTime(), state.SysUsage().(*syscall.Rusage).Maxrss << 10}, nil
}

// StartApacheFrom starts Apache's namenode on a copy of a name directory, and returns how long
// that took to answer a call.
func (l *Launcher) StartApacheFrom(ctx context.Context, name, source string) (*Namenode, time.Duration, error) {
	if err := l.CopyForApache(ctx, name, source); err != nil {
		return nil, 0, err
	}
	began := time.Now()
	n, err := l.ResumeApache(ctx, name, l.JVMFlags("4g"), nil)
	return n, time.Since(began), err
}

// CopyForApache copies a name directory for [Launcher.ResumeApache].
func (l *Launcher) CopyForApache(ctx context.Context, name, source string) error {
	if _, err := hadooptest.ClassPath(ctx, "hadoop"); err != nil { // which may have jars to fetch
		return err
	}
	return os.CopyFS(filepath.Join(l.Dir, name, "name"), os.DirFS(source))
}

// ResumeApache starts Apache's namenode on the name directory that it has, with some settings
// below the flags'.
func (l *Launcher) ResumeApache(ctx context.Context, name string, jvmFlags []string, settings Settings) (*Namenode, error) {
	daemon, err := hadooptest.StartNamenode(ctx, hadooptest.Options{
		Dir: filepath.Join(l.Dir, name), Settings: merge(settings, l.apache),
		// Touching the whole heap first would only slow the start.
		JVMFlags: slices.DeleteFunc(jvmFlags, func(flag string) bool { return flag == preTouch }),
	})
	if err != nil {
		return nil, err
	}
	return &Namenode{Daemon: daemon, name: name}, nil
}

// CopyEmbedded copies an embedded store that nobody has open.
func (l *Launcher) CopyEmbedded(name, source string) (*Store, error) {
	store := &Store{location: filepath.Join(l.Dir, name)}
	return store, os.CopyFS(store.location, os.DirFS(source))
}
