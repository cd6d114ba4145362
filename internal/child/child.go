// Package child runs the servers that tests start, so that none outlives its test.
package child

import (
	"os/exec"
	"runtime"
)

// A Process is a command that has been started. On Linux it dies with this one.
type Process struct {
	cmd    *exec.Cmd
	exited chan struct{}
	err    error // set before exited is closed
}

// Start starts cmd by calling start, which is usually [exec.Cmd.Start].
func Start(cmd *exec.Cmd, start func(*exec.Cmd) error) (*Process, error) {
	DieWithParent(cmd)
	p := &Process{cmd: cmd, exited: make(chan struct{})}
	started := make(chan error)
	go func() {
		defer close(p.exited)
		// To the kernel the parent is this thread, so it must outlive the child.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := start(cmd)
		if started <- err; err == nil {
			p.err = cmd.Wait()
		}
	}()
	if err := <-started; err != nil {
		return nil, err
	}
	return p, nil
}

// PID returns the process's ID.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Exited returns a channel that is closed once the process has ended.
func (p *Process) Exited() <-chan struct{} { return p.exited }

// Running reports whether the process has yet to end.
func (p *Process) Running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// Wait waits for the process to end, and returns what [exec.Cmd.Wait] did.
func (p *Process) Wait() error {
	<-p.exited
	return p.err
}

// Kill ends processes as a power cut would, all at once, and waits until they are gone.
func Kill(processes ...*Process) {
	for _, p := range processes {
		_ = p.cmd.Process.Kill() // fails only if it has exited
	}
	for _, p := range processes {
		<-p.exited
	}
}
