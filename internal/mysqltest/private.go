package mysqltest

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"herdfs/internal/child"
)

const (
	startTimeout = 3 * time.Minute
	pollInterval = 50 * time.Millisecond
	logFile      = "mysqld.log"
	pidFile      = "mysqld.pid"
)

// A process is a mysqld of our own.
type process struct {
	*child.Process
	dir    string // holds all its files
	mysqld string
	args   []string
}

// startPrivate starts a server from the mysqld on PATH, on loopback and with its
// files in a temporary directory. It syncs each commit, as a real one would.
func startPrivate() (*Server, error) {
	mysqld, err := exec.LookPath("mysqld")
	if err != nil {
		return nil, ErrNoServer
	}
	dir, err := os.MkdirTemp("", "herdfs-mysql-")
	if err != nil {
		return nil, err
	}
	s, err := startIn(dir, mysqld)
	if err != nil {
		log, _ := os.ReadFile(filepath.Join(dir, logFile))
		return nil, errors.Join(fmt.Errorf("start %s: %w\n%s", mysqld, err, log), os.RemoveAll(dir))
	}
	return s, nil
}

func startIn(dir, mysqld string) (*Server, error) {
	common := []string{
		"--no-defaults", // must come first
		"--datadir=" + filepath.Join(dir, "data"),
		"--log-error=" + filepath.Join(dir, logFile),
		"--tmpdir=" + dir,
		"--skip-log-bin",
		"--performance-schema=OFF",
	}
	if os.Geteuid() == 0 {
		common = append(common, "--user=root")
	}
	setup, err := spawn(dir, mysqld, slices.Concat(common, []string{"--initialize-insecure"}))
	if err == nil {
		err = setup.Wait()
	}
	if err != nil {
		return nil, fmt.Errorf("initialize: %w", err)
	}

	port, err := freePort()
	if err != nil {
		return nil, err
	}
	p, err := spawn(dir, mysqld, slices.Concat(common, []string{
		"--bind-address=127.0.0.1",
		"--port=" + port,
		"--socket=mysqld.sock", // in the data directory, whose path may be too long for a socket
		"--pid-file=" + filepath.Join(dir, pidFile),
		"--mysqlx=OFF",
		"--secure-file-priv=NULL",
		"--max-connections=1000",
		"--innodb-buffer-pool-size=1G",
		"--innodb-flush-log-at-trx-commit=1",
		"--innodb-log-writer-threads=OFF", // as docs/stores.md advises
	}))
	if err != nil {
		return nil, err
	}
	var s *Server
	if err = p.await(); err == nil {
		s, err = attach("mysql://root@127.0.0.1:" + port + "/herdfs")
	}
	if err != nil {
		child.Kill(p.Process)
		return nil, err
	}
	s.private = p
	return s, nil
}

func freePort() (string, error) {
	l, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	_, port, err := net.SplitHostPort(l.Addr().String())
	return port, errors.Join(err, l.Close())
}

func spawn(dir, mysqld string, args []string) (*process, error) {
	p, err := child.Start(exec.CommandContext(context.Background(), mysqld, args...), (*exec.Cmd).Start)
	return &process{Process: p, dir: dir, mysqld: mysqld, args: args}, err
}

// await waits until the process is ready.
//
// Someone else may have taken the port since it was chosen, so the port is not
// tried until the PID file, which mysqld writes after binding, says it is ours.
func (p *process) await() error {
	deadline := time.After(startTimeout)
	for {
		select {
		case <-p.Exited():
			return errors.Join(errors.New("it exited"), p.Wait())
		case <-deadline:
			return fmt.Errorf("it was not ready after %v", startTimeout)
		case <-time.After(pollInterval):
		}
		if readPID(filepath.Join(p.dir, pidFile)) != 0 {
			return nil
		}
	}
}

// restart starts a process that has been killed again, with its files and its port.
func (p *process) restart() error {
	if err := os.Remove(filepath.Join(p.dir, pidFile)); err != nil {
		return err
	}
	again, err := spawn(p.dir, p.mysqld, p.args)
	if err != nil {
		return err
	}
	p.Process = again.Process
	if err := p.await(); err != nil {
		log, _ := os.ReadFile(filepath.Join(p.dir, logFile))
		return fmt.Errorf("restart %s: %w\n%s", p.mysqld, err, log)
	}
	return nil
}

// stop ends the process at once: its data is of no further use.
func (p *process) stop() error {
	child.Kill(p.Process)
	return os.RemoveAll(p.dir)
}
