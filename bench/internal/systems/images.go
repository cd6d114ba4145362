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
	opts := hadooptest.Options{
		Dir: filepath.Join(l.Dir, name), Settings: merge(l.apache),
		// Touching the whole heap first would only slow the start.
		JVMFlags: slices.DeleteFunc(l.JVMFlags("4g"), func(flag string) bool { return flag == preTouch }),
	}
	if err := os.CopyFS(filepath.Join(opts.Dir, "name"), os.DirFS(source)); err != nil {
		return nil, 0, err
	}
	if _, err := hadooptest.ClassPath(ctx, "hadoop"); err != nil { // which may have jars to fetch
		return nil, 0, err
	}
	began := time.Now()
	daemon, err := hadooptest.StartNamenode(ctx, opts)
	if err != nil {
		return nil, 0, err
	}
	return &Namenode{Daemon: daemon, name: name}, time.Since(began), nil
}
