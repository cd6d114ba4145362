//go:build compat

package compat_test

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"herdfs/internal/clitest"
	"herdfs/internal/hadooptest"
	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

// hiddenIP is where a trapped datanode listens. A namenode lists a datanode under
// the address that it calls from, 127.0.0.1, and there a relay has the same ports.
const hiddenIP = "127.0.0.2"

// The messages that a trap can wait for, besides the stages of a write.
const (
	dataPacket     = "packet"
	lastPacket     = "last-packet"
	transferBlock  = "TRANSFER_BLOCK"
	initRecovery   = "initReplicaRecovery"
	updateRecovery = "updateReplicaUnderRecovery"
)

// at names a message to the datanode at a position in a pipeline.
func at[M string | hdfspb.OpWriteBlock_BlockConstructionStage](message M, position int) string {
	return fmt.Sprint(message, "@", position)
}

// A trap kills the first datanode that is sent a message: just before the message
// reaches it, or just after it has acted and before anyone hears its answer.
type trap struct {
	message string
	after   bool
	// victim, if set, chooses another datanode to kill.
	victim func() *trappedNode
}

func (t trap) String() string {
	if t.after {
		return "after-" + t.message
	}
	return "before-" + t.message
}

// trappedNodes are datanodes that can be killed at an exact step of a protocol.
type trappedNodes struct {
	nodes []*trappedNode

	mu    sync.Mutex
	traps []trap // of which the first is set
	heard map[string][]*trappedNode
}

// A trappedNode is a datanode behind relays.
type trappedNode struct {
	port    int // for data transfer
	dataDir string
	// args start one of HerdFS's. Apache's takes too long to start again, so it is
	// only cut off from everyone but the namenode.
	args    []string
	process *clitest.Server
	dead    atomic.Bool
	conns   sync.Map // of the net.Conn that are being relayed
}

func (n *trappedNode) kind() string {
	if n.args == nil {
		return "Apache"
	}
	return "HerdFS"
}

// startTrappedNodes prepares datanodes of both kinds. HerdFS's start out dead.
func (c cluster) startTrappedNodes(t *testing.T, own, apache int) *trappedNodes {
	t.Helper()
	d := &trappedNodes{heard: map[string][]*trappedNode{}}
	for i := range own + apache {
		n := &trappedNode{dataDir: filepath.Join(c.dataDir, fmt.Sprint("trapped", i))}
		d.nodes = append(d.nodes, n)
		n.port = d.relay(t, n, watchTransfer)
		settings := map[string]string{
			"dfs.datanode.data.dir":    n.dataDir,
			"dfs.datanode.address":     fmt.Sprint(hiddenIP, ":", n.port),
			"dfs.datanode.ipc.address": fmt.Sprint(hiddenIP, ":", d.relay(t, n, watchIPC)),
			"dfs.heartbeat.interval":   "1",
		}
		maps.Copy(settings, c.nameservice().Settings())
		if i >= own {
			// It would keep its connection to a datanode that has been killed and started
			// again, and so leave that one out of its next recovery.
			settings["ipc.client.connection.maxidletime"] = "10"
			daemon, err := hadooptest.StartDatanode(t.Context(), c.nameservice().ID, hadooptest.Options{Dir: t.TempDir(), Addr: settings["dfs.datanode.address"], Settings: settings})
			must(t, err)
			t.Cleanup(daemon.Stop)
			continue
		}
		n.args = []string{"datanode"}
		for key, value := range settings {
			n.args = append(n.args, "-D", key+"="+value)
		}
		n.dead.Store(true)
	}
	return d
}

// revive starts whichever datanodes are dead. They last as long as t, so that a
// failure shows only the logs that bear on it.
func (d *trappedNodes) revive(t *testing.T) {
	t.Helper()
	dead := slices.DeleteFunc(slices.Clone(d.nodes), func(n *trappedNode) bool { return !n.dead.Load() })
	for _, n := range dead {
		if n.args != nil {
			n.process = clitest.Start(t, herdfs(t, n.args...))
			t.Cleanup(n.kill)
		}
		n.dead.Store(false)
	}
	for _, n := range dead {
		if n.args != nil {
			n.process.Ready()
		}
	}
}

func (n *trappedNode) kill() {
	if n.dead.Swap(true) {
		return
	}
	if n.args != nil {
		n.process.Stop(os.Kill)
	}
	for conn := range n.conns.Range {
		hangUp(conn.(net.Conn))
	}
}

// set has the traps go off one after another.
func (d *trappedNodes) set(traps ...trap) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.traps, d.heard = traps, map[string][]*trappedNode{}
}

// unsprung returns the traps that have not gone off.
func (d *trappedNodes) unsprung() []trap {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.traps
}

// hearers returns the datanodes that were sent a message since the traps were set.
func (d *trappedNodes) hearers(message string) []*trappedNode {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Clone(d.heard[message])
}

// spring notes a message to n, and takes the trap that waits for it, if any.
func (d *trappedNodes) spring(n *trappedNode, message string) (t trap, sprung bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.heard[message] = append(d.heard[message], n)
	if len(d.traps) == 0 || d.traps[0].message != message {
		return trap{}, false
	}
	t, d.traps = d.traps[0], d.traps[1:]
	return t, true
}

// A watcher splits what a datanode is sent into messages, and passes each on with
// its name. It may stop early, and the rest is then passed on unseen.
type watcher func(in *bufio.Reader, pass func(message string, wire []byte))

// relay opens a port before n's port of the same number, which it returns.
func (d *trappedNodes) relay(t *testing.T, n *trappedNode, watch watcher) (port int) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { must(t, listener.Close()) })
	port = listener.Addr().(*net.TCPAddr).Port
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go d.serve(n, client, port, watch)
		}
	}()
	return port
}

func (d *trappedNodes) serve(n *trappedNode, client net.Conn, port int, watch watcher) {
	defer hangUp(client)
	n.conns.Store(client, nil)
	defer n.conns.Delete(client)
	if n.dead.Load() {
		return
	}
	server, err := net.Dial("tcp", fmt.Sprint(hiddenIP, ":", port))
	if err != nil {
		return
	}
	defer hangUp(server)

	var doomed atomic.Bool // by its next answer
	var answers sync.WaitGroup
	defer answers.Wait()
	answers.Go(func() {
		defer func() { _ = client.(*net.TCPConn).CloseWrite() }()
		for buf := make([]byte, 64<<10); ; {
			size, err := server.Read(buf)
			if doomed.Load() {
				n.kill()
			}
			if _, lost := client.Write(buf[:size]); err != nil || lost != nil {
				return
			}
		}
	})

	in := bufio.NewReader(client)
	watch(in, func(message string, wire []byte) {
		switch t, sprung := d.spring(n, message); {
		case !sprung:
		case t.victim != nil:
			t.victim().kill()
		case t.after:
			doomed.Store(true)
		default:
			n.kill()
		}
		if !n.dead.Load() {
			_, _ = server.Write(wire) // Its end shows in its answers.
		}
	})
	_, _ = io.Copy(server, in)
	_ = server.(*net.TCPConn).CloseWrite()
}

func watchTransfer(in *bufio.Reader, pass func(string, []byte)) {
	start, err := in.Peek(3)
	if err != nil {
		return
	}
	op := transfer.Op(start[2])
	if op != transfer.OpWriteBlock {
		pass(op.String(), nil)
		return
	}
	var req hdfspb.OpWriteBlock
	var wire bytes.Buffer
	if _, err := transfer.ReadOp(in); err != nil || transfer.ReadMessage(in, &req) != nil || transfer.WriteRequest(&wire, op, &req) != nil {
		return
	}
	if req.GetPipelineSize() == 0 { // a copy from another datanode
		pass(req.GetStage().String(), wire.Bytes())
		return
	}
	position := int(req.GetPipelineSize()) - 1 - len(req.Targets)
	pass(at(req.GetStage(), position), wire.Bytes())
	for p := new(transfer.Packet); p.Read(in) == nil; {
		message := dataPacket
		if p.Last {
			message = lastPacket
		}
		pass(at(message, position), p.Bytes())
	}
}

func watchIPC(in *bufio.Reader, pass func(string, []byte)) {
	preamble := make([]byte, preambleSize)
	if _, err := io.ReadFull(in, preamble); err != nil {
		return
	}
	pass("", preamble)
	eachFrame(in, func(frame []byte) error {
		var method string
		for _, name := range []string{initRecovery, updateRecovery} {
			if bytes.Contains(frame, []byte(name)) {
				method = name
			}
		}
		pass(method, frame)
		return nil
	})
}
