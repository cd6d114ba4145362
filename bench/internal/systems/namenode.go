package systems

import (
	"context"
	"fmt"
	"log"
	"os"
	"strings"
	"syscall"
	"time"

	"herdfs/bench/internal/load"
	"herdfs/bench/internal/measure"
	"herdfs/internal/hadooptest"
)

// logPoll is how often [Namenode.AwaitLogged] looks.
const logPoll = 50 * time.Millisecond

// A Namenode is a running process, which must be stopped.
type Namenode struct {
	*hadooptest.Daemon
	name      string
	machine   machine
	databases []int
	logFile   string
}

// CPU returns the clock of the namenode and of its database's local processes.
func (n *Namenode) CPU() measure.CPUClock {
	return measure.Processes(append([]int{n.PID()}, n.databases...)...)
}

// Explain adds to an error what the namenode had to say.
func (n *Namenode) Explain(err error) error {
	return fmt.Errorf("%s: %w\nits log ends:\n%s", n.name, err, n.LogTail())
}

// Populate builds a tree, and returns the clients that did so.
func (n *Namenode) Populate(ctx context.Context, t *load.Tree, clients int) (*load.Generator, error) {
	start := time.Now()
	g, err := load.NewGenerator(ctx, t, clients, load.Direct(n.Addr))
	if err == nil {
		err = g.Populate(ctx) // A failure closes g.
	}
	if err != nil {
		return nil, fmt.Errorf("build the tree: %w", err)
	}
	files, dirs := t.Size()
	log.Printf("%s: process %d built %d files in %d directories in %.0f s", n.name, n.PID(), files, dirs, time.Since(start).Seconds())
	return g, nil
}

// Logged returns the whole lines of a HerdFS namenode's log that hold message.
func (n *Namenode) Logged(message string) ([]string, error) {
	text, err := os.ReadFile(n.logFile)
	var lines []string
	for line := range strings.Lines(string(text)) {
		if line, whole := strings.CutSuffix(line, "\n"); whole && strings.Contains(line, message) {
			lines = append(lines, line)
		}
	}
	return lines, err
}

// AwaitLogged returns the line that holds message after so many earlier ones.
func (n *Namenode) AwaitLogged(ctx context.Context, message string, earlier int) (string, error) {
	for {
		lines, err := n.Logged(message)
		if err != nil {
			return "", err
		}
		if len(lines) > earlier {
			return lines[earlier], nil
		}
		select {
		case <-time.After(logPoll):
		case <-ctx.Done():
			return "", fmt.Errorf("wait for %q in the log: %w", message, context.Cause(ctx))
		}
	}
}

// Kill ends the namenode as kill -9 does, and waits for that.
func (n *Namenode) Kill() error {
	defer n.Stop()
	return syscall.Kill(n.PID(), syscall.SIGKILL)
}
