package systems

import (
	"bufio"
	"context"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"

	"herdfs/internal/hadooptest"
)

// A JavaDriver is one JVM with Hadoop's client, so that the same compiled code meets every system.
type JavaDriver struct {
	// Orders is its standard input, and Answers its standard output.
	Orders  io.WriteCloser
	Answers *bufio.Reader
	cmd     *exec.Cmd
}

// StartJavaDriver starts a benchmark's Driver.java as a user. It is killed if ctx ends.
func (l *Launcher) StartJavaDriver(ctx context.Context, benchmark, user string, args ...string) (*JavaDriver, error) {
	source := filepath.Join(hadooptest.Root(), "bench", benchmark, "Driver.java")
	cmd, err := hadooptest.Java(ctx, "hadoop", "", slices.Concat(l.JVMFlags("1g"), []string{source}, args)...)
	if err != nil {
		return nil, err
	}
	cmd.Env, cmd.Stderr = append(cmd.Environ(), "HADOOP_USER_NAME="+user), os.Stderr
	orders, err1 := cmd.StdinPipe()
	answers, err2 := cmd.StdoutPipe()
	if err := errors.Join(err1, err2); err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	return &JavaDriver{orders, bufio.NewReader(answers), cmd}, nil
}

// PID returns the id of its process.
func (d *JavaDriver) PID() int { return d.cmd.Process.Pid }

// Close ends its input, and waits for it to exit.
func (d *JavaDriver) Close() error { return errors.Join(d.Orders.Close(), d.cmd.Wait()) }
