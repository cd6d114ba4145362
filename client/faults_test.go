package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/sirupsen/logrus"

	"herdfs/client"
	"herdfs/datanode"
	"herdfs/hadooprpc"
	"herdfs/internal/blockio"
	"herdfs/internal/clitest"
	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
	"herdfs/namenode"
)

// A herd is a cluster whose datanodes can be stopped one by one, unlike a devcluster's. The
// namenode does not notice in the time that a test takes.
type herd struct {
	t         *testing.T
	addr      string
	rpc       *hadooprpc.Client
	client    *client.Client
	datanodes map[string]*datanode.Node // by address, as is dirs
	dirs      map[string]string
}

func startHerd(t *testing.T, datanodes int, overrides map[string]string) *herd {
	log := logrus.New()
	log.SetOutput(io.Discard)
	s := settings()
	maps.Copy(s, map[string]string{
		"herdfs.store": t.TempDir(), "dfs.namenode.rpc-address": "127.0.0.1:0", "dfs.namenode.stale.datanode.interval": "8m",
		"dfs.datanode.address": "127.0.0.1:0", "dfs.datanode.ipc.address": "127.0.0.1:0",
	})
	maps.Copy(s, overrides)
	must(t, namenode.Format(t.Context(), namenode.Options{Settings: s, Log: log}))
	nn := try(namenode.Start(t.Context(), namenode.Options{Settings: maps.Clone(s), Log: log})).must(t)
	t.Cleanup(func() { must(t, nn.Close()) })
	h := &herd{t: t, addr: nn.Addr(), rpc: dialRPC(t, nn.Addr()), datanodes: map[string]*datanode.Node{}, dirs: map[string]string{}}
	for range datanodes {
		dir := t.TempDir()
		s["dfs.namenode.rpc-address"], s["dfs.datanode.data.dir"] = h.addr, dir
		dn := try(datanode.Start(t.Context(), datanode.Options{Settings: maps.Clone(s), Log: log})).must(t)
		t.Cleanup(func() { must(t, dn.Close()) })
		must(t, dn.WaitKnown(t.Context()))
		h.datanodes[dn.TransferAddr()], h.dirs[dn.TransferAddr()] = dn, dir
	}
	h.client = connect(t, client.ClientOptions{}, h.addr)
	return h
}

// lastBlock returns a file's last block, and the addresses of its replicas in order.
func (h *herd) lastBlock(name string) (b blockio.Block, addrs []string) {
	var resp hdfspb.GetBlockLocationsResponse
	must(h.t, h.rpc.Call(h.t.Context(), "getBlockLocations", &hdfspb.GetBlockLocationsRequest{Src: &name, Offset: new(uint64), Length: new(uint64)}, &resp))
	b, replicas := blockio.Unpack(resp.Locations.LastBlock)
	for _, r := range replicas {
		addrs = append(addrs, fmt.Sprint(r.Node.Id.GetIpAddr(), ":", r.Node.Id.GetXferPort()))
	}
	slices.Sort(addrs)
	return b, addrs
}

func (h *herd) holders(name string) []string {
	_, addrs := h.lastBlock(name)
	return addrs
}

func (h *herd) stop(addrs ...string) {
	for _, addr := range addrs {
		must(h.t, h.datanodes[addr].Close())
		delete(h.datanodes, addr)
	}
}

// replicaFile returns where a datanode keeps a block, or "".
func (h *herd) replicaFile(addr string, b blockio.Block) string {
	for _, depth := range []string{"*/*/*/finalized/*/*", "*/*/*/finalized"} {
		if files, _ := filepath.Glob(filepath.Join(h.dirs[addr], depth, fmt.Sprint("blk_", b.ID))); len(files) > 0 {
			return files[0]
		}
	}
	return ""
}

// wantReplicas checks that so many running datanodes have the last block of a closed file, whole.
func (h *herd) wantReplicas(name string, n int, data []byte) {
	h.t.Helper()
	b, _ := h.lastBlock(name)
	found := 0
	for addr := range h.datanodes {
		if file := h.replicaFile(addr, b); file != "" {
			found++
			wantBytes(h.t, "the replica on "+addr, try(os.ReadFile(file)).must(h.t), data[len(data)-int(b.Length):])
		}
	}
	want(h.t, "replicas", found, n)
	wantFile(h.t, h.client, name, data)
}

// A fuse is a connection that breaks once so many bytes have been sent.
type fuse struct {
	net.Conn
	budget int
}

func (f *fuse) Write(p []byte) (int, error) {
	n, err := f.Conn.Write(p[:min(len(p), f.budget)])
	if f.budget -= n; n < len(p) {
		err = errors.Join(err, io.ErrShortWrite, f.Close())
	}
	return n, err
}

func TestWriteOutlivesDatanodes(t *testing.T) {
	data := randomBytes(blockSize - 100)
	const flushed = 70_001

	// The namenode shuffles each pipeline, so a datanode is at the head of some and the tail of others.
	t.Run("with none to replace them", func(t *testing.T) {
		h := startHerd(t, 3, nil)
		var writers []*client.FileWriter
		for i := range 12 {
			w := try(h.client.Create(fmt.Sprint("/", i))).must(t)
			write(t, w, data[:flushed])
			must(t, w.Flush())
			writers = append(writers, w)
		}
		holders := h.holders("/0")
		for i, end := range []int{2 * flushed, len(data)} {
			h.stop(holders[i])
			for _, w := range writers {
				write(t, w, data[(i+1)*flushed:end])
				must(t, w.Flush())
			}
		}
		for i, w := range writers {
			must(t, w.Close())
			h.wantReplicas(fmt.Sprint("/", i), 1, data)
		}
	})

	t.Run("and replaces them", func(t *testing.T) {
		h := startHerd(t, 4, nil)
		w := try(h.client.Create("/f")).must(t)
		write(t, w, data[:flushed])
		must(t, w.Flush())
		h.stop(h.holders("/f")[0])
		write(t, w, data[flushed:])
		must(t, w.Close())
		h.wantReplicas("/f", 3, data)
	})

	t.Run("at set-up and at a close and before an append", func(t *testing.T) {
		h := startHerd(t, 3, nil)
		must(t, h.client.WriteFile("/appended", data[:flushed], 0o644))
		clitest.Eventually(t, func() error {
			if len(h.holders("/appended")) < 3 {
				return errors.New("a datanode has yet to report")
			}
			return nil
		})
		closing := try(h.client.Create("/closed")).must(t)
		write(t, closing, data)
		must(t, closing.Flush())
		h.stop(h.holders("/closed")[0])

		must(t, closing.Close())
		h.wantReplicas("/closed", 2, data)
		must(t, h.client.WriteFile("/new", randomBytes(3*blockSize), 0o644))
		h.wantReplicas("/new", 2, randomBytes(3*blockSize))
		w := try(h.client.Append("/appended")).must(t)
		write(t, w, data[flushed:])
		must(t, w.Close())
		h.wantReplicas("/appended", 2, data)
	})

	t.Run("that is lost with packets in flight", func(t *testing.T) {
		h := startHerd(t, 4, nil)
		for _, budget := range []int{10, 1000, 70_000, 71_000, 150_000, len(data), blockSize + 2000} {
			var first sync.Once
			c := connect(t, client.ClientOptions{DatanodeDialFunc: func(ctx context.Context, network, addr string) (net.Conn, error) {
				conn, err := new(net.Dialer).DialContext(ctx, network, addr)
				first.Do(func() { conn = &fuse{Conn: conn, budget: budget} })
				return conn, err
			}}, h.addr)
			name := fmt.Sprint("/", budget)
			w := try(c.Create(name)).must(t)
			write(t, w, data[:flushed])
			must(t, w.Flush())
			write(t, w, data[flushed:])
			must(t, w.Close())
			wantFile(t, c, name, data)
		}
	})

	t.Run("but not the last", func(t *testing.T) {
		h := startHerd(t, 1, nil)
		w := try(h.client.Create("/f")).must(t)
		write(t, w, data[:flushed])
		must(t, w.Flush())
		victim := h.holders("/f")[0]
		h.stop(victim)
		for _, err := range []error{w.Close(), h.client.WriteFile("/g", data, 0o644)} {
			if err == nil || !strings.Contains(err.Error(), victim) {
				t.Errorf("got %v, want an error that names %s", err, victim)
			}
		}
	})
}

func TestReadOutlivesReplicas(t *testing.T) {
	data := randomBytes(blockSize)
	// start returns a cluster with no repairs, on each of whose datanodes /f is.
	start := func(t *testing.T) (*herd, blockio.Block, []string) {
		h := startHerd(t, 3, map[string]string{"dfs.namenode.redundancy.interval.seconds": "1h"})
		must(t, h.client.WriteFile("/f", data, 0o644))
		clitest.Eventually(t, func() error {
			if len(h.holders("/f")) < 3 {
				return errors.New("a datanode has yet to report")
			}
			return nil
		})
		b, holders := h.lastBlock("/f")
		return h, b, holders
	}
	corrupt := func(h *herd, addr string, b blockio.Block) {
		rotten := bytes.Clone(data)
		rotten[200_000]++
		must(h.t, os.WriteFile(h.replicaFile(addr, b), rotten, 0o644))
	}

	t.Run("that are corrupt and reports them", func(t *testing.T) {
		h, b, holders := start(t)
		corrupt(h, holders[0], b)
		corrupt(h, holders[1], b)
		// The namenode shuffles replicas, so it may take several reads to meet both.
		clitest.Eventually(t, func() error {
			wantFile(t, h.client, "/f", data)
			if left := h.holders("/f"); !slices.Equal(left, holders[2:]) {
				return fmt.Errorf("readers are sent to %v", left)
			}
			return nil
		})
	})

	t.Run("but gives no byte of them if all are", func(t *testing.T) {
		h, b, holders := start(t)
		for _, addr := range holders {
			corrupt(h, addr, b)
		}
		f := try(h.client.Open("/f")).must(t)
		defer func() { must(t, f.Close()) }()
		got, err := io.ReadAll(f)
		wantError(t, "the read", err, transfer.ErrChecksum)
		wantBytes(t, "what came before", got, data[:min(len(got), 200_000)])
	})

	t.Run("that are down", func(t *testing.T) {
		h, _, holders := start(t)
		w := try(h.client.Create("/open")).must(t)
		write(t, w, data[:100])
		must(t, w.Flush())
		h.stop(holders[:2]...)
		for range 5 {
			wantFile(t, h.client, "/f", data)
			wantFile(t, h.client, "/open", data[:100])
		}
		must(t, w.Close())
	})

	t.Run("that have moved to the store after a rename", func(t *testing.T) {
		h := startHerd(t, 1, map[string]string{"herdfs.smallfiles.grace": "0"})
		w := try(h.client.Create("/f")).must(t)
		write(t, w, data[:5000])
		must(t, w.Flush())
		moved, deleted, holder := try(h.client.Open("/f")).must(t), try(h.client.Open("/f")).must(t), h.holders("/f")[0]
		must(t, errors.Join(w.Close(), h.client.Rename("/f", "/g")))
		clitest.Eventually(t, func() error {
			if slices.Contains(h.holders("/g"), holder) {
				return errors.New("the file has not moved")
			}
			return nil
		})
		h.stop(holder)
		wantBytes(t, "the read", try(io.ReadAll(moved)).must(t), data[:5000])
		must(t, h.client.Remove("/g"))
		wantError(t, "a read of a deleted file", errorOf(io.ReadAll(deleted)), fs.ErrNotExist)
		must(t, errors.Join(moved.Close(), deleted.Close()))
	})
}
