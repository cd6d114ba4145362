// Package clitest runs herdfs's commands as child processes, for tests.
package clitest

import (
	"bufio"
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"herdfs/internal/child"
)

// Patience bounds every wait. It is there to explain a hang, not to time anything.
const Patience = 3 * time.Minute

// Result is how a command ended.
type Result struct {
	Stdout, Stderr string
	Code           int
}

// Run runs cmd to its end.
func Run(t *testing.T, cmd *exec.Cmd) Result {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	child.DieWithParent(cmd)
	err := cmd.Run()
	if _, exited := errors.AsType[*exec.ExitError](err); err != nil && !exited {
		t.Fatal(err)
	}
	return Result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// Server is a command that runs until it is stopped.
type Server struct {
	t       *testing.T
	cmd     *exec.Cmd
	logFile string
	ready   chan string
	exited  chan struct{}
}

// Start starts cmd. It is killed when the test ends, and if the test has failed
// the end of its log is shown. The flag -artifacts keeps all of it.
func Start(t *testing.T, cmd *exec.Cmd) *Server {
	t.Helper()
	log, err := os.CreateTemp(t.ArtifactDir(), time.Now().Format("150405-*.log"))
	if err != nil {
		t.Fatal(err)
	}
	s := &Server{t: t, cmd: cmd, logFile: log.Name(), ready: make(chan string, 1), exited: make(chan struct{})}
	cmd.Stderr = log
	child.DieWithParent(cmd)
	stdout, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err := errors.Join(err, log.Close()); err != nil {
		t.Fatal(err)
	}
	go func() {
		defer close(s.exited)
		for lines := bufio.NewScanner(stdout); lines.Scan(); {
			if rest, ok := strings.CutPrefix(lines.Text(), "ready "); ok && len(s.ready) == 0 {
				s.ready <- rest
			}
		}
		_ = cmd.Wait() // The outcome is kept in cmd.ProcessState.
	}()
	t.Cleanup(func() {
		s.Stop(os.Kill)
		if log := s.Log(); t.Failed() {
			t.Logf("end of the log of %s %s:\n%s", filepath.Base(cmd.Path), cmd.Args[1], log[max(0, len(log)-8<<10):])
		}
	})
	return s
}

// Ready waits for the server's "ready" line, and returns the address on it.
func (s *Server) Ready() string {
	s.t.Helper()
	select {
	case rest := <-s.ready:
		return strings.TrimPrefix(rest, "hdfs://")
	case <-s.exited:
		s.t.Fatalf("the server ended before it was ready: %s", s.cmd.ProcessState)
	case <-time.After(Patience):
		s.t.Fatal("the server never became ready")
	}
	return ""
}

// Signal sends a signal that does not end the server.
func (s *Server) Signal(signal os.Signal) {
	s.t.Helper()
	if err := s.cmd.Process.Signal(signal); err != nil {
		s.t.Fatal(err)
	}
}

// Stop sends a signal, waits for the server to end and returns its exit code,
// which is -1 if the signal killed it.
func (s *Server) Stop(signal os.Signal) int {
	s.t.Helper()
	_ = s.cmd.Process.Signal(signal) // Fails only if the process has ended.
	return s.Wait()
}

// Wait waits for the server to end, and returns its exit code.
func (s *Server) Wait() int {
	s.t.Helper()
	select {
	case <-s.exited:
	case <-time.After(Patience):
		s.t.Fatal("the server did not end")
	}
	return s.cmd.ProcessState.ExitCode()
}

// Log returns what the server has written to standard error.
func (s *Server) Log() string {
	s.t.Helper()
	text, err := os.ReadFile(s.logFile)
	if err != nil {
		s.t.Fatal(err)
	}
	return string(text)
}

// Eventually waits until check returns nil.
func Eventually(t *testing.T, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(Patience); ; time.Sleep(10 * time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatal(err)
		}
	}
}
