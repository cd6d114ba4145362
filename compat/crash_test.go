//go:build compat

package compat_test

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/colinmarc/hdfs/v2"

	"herdfs/hadooprpc"
	"herdfs/internal/clitest"
	"herdfs/internal/config"
	"herdfs/internal/hadooptest"
	"herdfs/internal/hdfspb"
)

const (
	crashWriters = 6
	crashDir     = "/crash"
)

// TestCrash kills servers with SIGKILL in the middle of writes. After each
// restart, every file that was closed must be whole.
func TestCrash(t *testing.T) {
	eachStore(t, func(t *testing.T, store string) {
		dir, l := t.TempDir(), newLedger()
		start := func() *clitest.Server {
			return clitest.Start(t, herdfs(t, "dev", "--dir", dir, "--store", store, "--rpc-addr", "127.0.0.1:0"))
		}
		dev := start()
		addr := dev.Ready()
		for round := range 4 {
			l.writeUntilCrash(t, addr, round, func() { dev.Stop(os.Kill) })
			dev = start()
			addr = dev.Ready()
			l.verify(t, addr)
		}
	})
}

// TestCrashOfOneRole is [TestCrash] with a process for each server, so that the
// datanodes outlive their namenode, and then the namenode its datanodes.
func TestCrashOfOneRole(t *testing.T) {
	eachStore(t, func(t *testing.T, store string) {
		addr, err := hadooptest.FreeAddr(t.Context())
		must(t, err)
		common := []string{"-D", "fs.defaultFS=hdfs://" + addr, "-D", "dfs.heartbeat.interval=1"}
		succeed(t, herdfs(t, "format", "--store", store))
		startNamenode := func() []*clitest.Server {
			return []*clitest.Server{clitest.Start(t, herdfs(t, append([]string{"namenode", "--store", store}, common...)...))}
		}
		// A datanode comes back at its old addresses, as a real one would.
		var datanodes [3][]string
		for i := range datanodes {
			transfer, err := hadooptest.FreeAddr(t.Context())
			must(t, err)
			datanodes[i] = append([]string{
				"datanode", "-D", "dfs.datanode.data.dir=" + t.TempDir() + "," + t.TempDir(),
				"-D", "dfs.datanode.address=" + transfer, "-D", "dfs.datanode.ipc.address=127.0.0.1:0",
			}, common...)
		}
		startDatanodes := func() (servers []*clitest.Server) {
			for _, args := range datanodes {
				servers = append(servers, clitest.Start(t, herdfs(t, args...)))
			}
			return servers
		}

		roles := []func() []*clitest.Server{startNamenode, startDatanodes}
		running := make([][]*clitest.Server, len(roles))
		start := func(role int) {
			running[role] = roles[role]()
			for _, server := range running[role] {
				server.Ready()
			}
		}
		start(0)
		start(1)
		l := newLedger()
		for round := range 4 {
			role := round % len(roles)
			l.writeUntilCrash(t, addr, round, func() {
				for _, server := range running[role] {
					server.Stop(os.Kill)
				}
			})
			start(role)
			// A namenode may be ready before the datanodes have found it again.
			client := connect(t, addr)
			clitest.Eventually(t, func() error { return l.write(client, fmt.Sprint("probe-", time.Now().UnixNano()), func() {}) })
			l.verify(t, addr)
		}
	})
}

// A ledger remembers which closes the cluster has acknowledged.
type ledger struct {
	mu     sync.Mutex
	closed map[string]bool

	crashing atomic.Bool // from just before a crash until its writers have ended
}

func newLedger() *ledger { return &ledger{closed: make(map[string]bool)} }

// crashContent returns a file's bytes, one to four blocks, from its name alone.
func crashContent(name string) []byte {
	return randomBytes(name, 1+int(crc32.ChecksumIEEE([]byte(name)))%(4*blockSize))
}

// writeUntilCrash keeps several writers busy, and calls crash while they are.
// Each round lets them get a little further.
func (l *ledger) writeUntilCrash(t *testing.T, addr string, round int, crash func()) {
	t.Helper()
	must(t, connect(t, addr).MkdirAll(crashDir, 0o755))
	var (
		writers sync.WaitGroup
		pieces  atomic.Int64
		due     = make(chan struct{})
		trigger = sync.OnceFunc(func() { close(due) })
	)
	wrote := func() {
		if pieces.Add(1) >= int64(500+137*round) {
			trigger()
		}
	}
	for w := range crashWriters {
		client := connect(t, addr)
		writers.Go(func() {
			defer trigger()
			for i := 0; !l.crashing.Load(); i++ {
				if err := l.write(client, fmt.Sprintf("%d-%d-%d", round, w, i), wrote); err != nil && !l.crashing.Load() {
					t.Errorf("before the crash: %v", err)
					return
				}
			}
		})
	}
	<-due
	l.crashing.Store(true)
	crash()
	writers.Wait()
	l.crashing.Store(false)
}

// write writes one file, calling wrote after each piece. A file that meets an
// error is never closed, so one that is closed was sent in full.
func (l *ledger) write(client *hdfs.Client, name string, wrote func()) error {
	w, err := client.CreateFile(path.Join(crashDir, name), 3, blockSize, 0o644)
	if err != nil {
		return err
	}
	for piece := range slices.Chunk(crashContent(name), 100_000) {
		if _, err := w.Write(piece); err != nil {
			return err
		}
		wrote()
	}
	// A last block that no datanode lived to report never completes.
	err = w.Close()
	for pause := time.Millisecond; errors.Is(err, hdfs.ErrReplicating) && pause < time.Minute && !l.crashing.Load(); pause *= 2 {
		time.Sleep(pause)
		err = w.Close()
	}
	if err == nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.closed[name] = true
	}
	return err
}

// verify checks that each acknowledged file is there and closed, and that each
// file that says it is closed, acknowledged or not, has all of its bytes.
func (l *ledger) verify(t *testing.T, addr string) {
	t.Helper()
	client := connect(t, addr)
	rpc, err := hadooprpc.Dial(t.Context(), addr, hadooprpc.ClientOptions{User: config.UserName(), Protocol: hdfspb.ClientProtocol})
	must(t, err)
	defer rpc.Close()

	entries, err := client.ReadDir(crashDir)
	must(t, err)
	closed := make(map[string]bool)
	for _, e := range entries {
		file := path.Join(crashDir, e.Name())
		var answer hdfspb.IsFileClosedResponse
		must(t, rpc.Call(t.Context(), "isFileClosed", &hdfspb.IsFileClosedRequest{Src: &file}, &answer))
		if !answer.GetResult() {
			continue
		}
		closed[e.Name()] = true
		got, err := client.ReadFile(file)
		if want := crashContent(e.Name()); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s is closed but not whole: read %d bytes of %d, error %v", file, len(got), len(want), err)
		}
	}
	for name := range l.closed {
		if !closed[name] {
			t.Errorf("the close of %s was acknowledged, but it is now missing or open", name)
		}
	}
	if len(l.closed) == 0 || len(closed) == len(entries) {
		t.Fatalf("%d of %d files are closed, so the crash did not come in the middle of writes", len(closed), len(entries))
	}
	t.Logf("%d files acknowledged, %d closed and whole, %d left open", len(l.closed), len(closed), len(entries)-len(closed))
}
