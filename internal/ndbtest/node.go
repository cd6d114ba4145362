package ndbtest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"herdfs/internal/child"
	"herdfs/internal/ndbconfig"
)

// programs has the program of each role.
var programs = map[ndbconfig.Role]string{ndbconfig.Management: "ndb_mgmd", ndbconfig.Data: "ndbmtd", ndbconfig.SQL: "mysqld"}

// logLines is how much of a node's log goes into an error.
const logLines = 20

// A node is one of the cluster's processes, across its restarts.
type node struct {
	ndbconfig.Node
	host Host
	// process is nil before the node is started, and once it has been killed.
	process *child.Process
}

func (n *node) String() string {
	return fmt.Sprintf("%s %d in the zone %s", programs[n.Role], n.ID, n.Zone)
}

func (n *node) running() bool { return n.process != nil && n.process.Running() }

// path returns the name of a node's own file or directory.
func (c *Cluster) path(n *node, suffix string) string {
	return filepath.Join(c.dir, "node"+strconv.Itoa(n.ID)+suffix)
}

// start starts a node's process, unless it is running.
func (c *Cluster) start(n *node) (err error) {
	if n.running() {
		return nil
	}
	if n.process, err = c.run(n, c.args(n)); err != nil {
		return fmt.Errorf("start %s: %w", n, err)
	}
	return nil
}

// run starts a node's program on its host, with the output added to its log.
func (c *Cluster) run(n *node, args []string) (*child.Process, error) {
	log, err := os.OpenFile(c.path(n, ".log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer func() { _ = log.Close() }() // Only the child writes to it.
	cmd := exec.CommandContext(context.Background(), programs[n.Role], slices.Concat([]string{"--no-defaults"}, args)...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = c.dir, log, log
	return child.Start(cmd, n.host.Start)
}

// args keep each node a single process in the foreground, so that it dies with the test.
func (c *Cluster) args(n *node) []string {
	args := []string{"--ndb-nodeid=" + strconv.Itoa(n.ID), "--bind-address=" + n.Addr.Host}
	connect := "--ndb-connectstring=" + c.layout.ConnectString(n.Zone)
	switch n.Role {
	case ndbconfig.Management:
		return append(args, "--nodaemon", "--config-file="+filepath.Join(c.dir, configFile), "--configdir="+c.dir)
	case ndbconfig.Data:
		return append(args, "--foreground", connect)
	default:
		return slices.Concat(args, c.serverArgs(n), []string{
			"--ndbcluster", connect,
			"--port=" + strconv.Itoa(int(n.Addr.Port)),
			"--socket=mysqld.sock", // in the data directory, whose path may be too long for a socket
			"--mysqlx=OFF",
			"--secure-file-priv=NULL",
			"--max-connections=1000",
			"--skip-name-resolve",
			"--host-cache-size=0",
		})
	}
}

// explain adds the end of a node's log to an error.
func (c *Cluster) explain(n *node, err error) error {
	log, readErr := os.ReadFile(c.path(n, ".log"))
	lines := strings.Split(strings.TrimSpace(string(log)), "\n")
	return errors.Join(fmt.Errorf("%s: %w\n%s", n, err, strings.Join(lines[max(0, len(lines)-logLines):], "\n")), readErr)
}
