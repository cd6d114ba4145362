package blockio_test

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"os"
	"path"
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/devcluster"
	"herdfs/hadooprpc"
	"herdfs/internal/blockio"
	"herdfs/internal/config"
	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

// Mending a pipeline takes a namenode's part too, so package client tests that.

var crc32c = transfer.Checksum{Algorithm: transfer.CRC32C, ChunkSize: 512}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func randomBytes(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(n)}).Read(b)
	return b
}

// network dials real connections, and remembers them.
type network struct {
	mu    sync.Mutex
	conns []net.Conn
	wrap  func(net.Conn) net.Conn // optional
}

func (n *network) client(t *testing.T) *blockio.Client {
	c := blockio.New(blockio.Options{Name: "test", Dial: func(ctx context.Context, addr string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
		if err != nil {
			return nil, err
		}
		if n.wrap != nil {
			conn = n.wrap(conn)
		}
		n.mu.Lock()
		defer n.mu.Unlock()
		n.conns = append(n.conns, conn)
		return conn, nil
	}})
	t.Cleanup(c.Close)
	return c
}

// flipper inverts the byte of its input at an offset.
type flipper struct {
	net.Conn
	offset int
}

func (f *flipper) Read(p []byte) (int, error) {
	n, err := f.Conn.Read(p)
	if 0 <= f.offset && f.offset < n {
		p[f.offset] ^= 0xff
	}
	f.offset -= n
	return n, err
}

// allocate returns the first block of a new file, and three datanodes for it.
func allocate(t *testing.T, cluster *devcluster.Cluster) (blockio.Block, []blockio.Replica) {
	rpc, err := hadooprpc.Dial(t.Context(), cluster.Addr(), hadooprpc.ClientOptions{User: config.UserName(), Protocol: hdfspb.ClientProtocol})
	check(t, err)
	defer rpc.Close()
	name := path.Join("/", t.Name())
	check(t, rpc.Call(t.Context(), "create", &hdfspb.CreateRequest{
		Src: &name, ClientName: new("test"), Masked: &hdfspb.FsPermission{Perm: proto.Uint32(0o644)}, CreateParent: new(true),
		CreateFlag: new(uint32(hdfspb.CreateFlag_CREATE)), Replication: proto.Uint32(3), BlockSize: proto.Uint64(8 << 20),
	}, new(hdfspb.CreateResponse)))
	var resp hdfspb.AddBlockResponse
	check(t, rpc.Call(t.Context(), "addBlock", &hdfspb.AddBlockRequest{Src: &name, ClientName: new("test")}, &resp))
	return blockio.Unpack(resp.Block)
}

func writeBlock(t *testing.T, c *blockio.Client, b blockio.Block, replicas []blockio.Replica, checksum transfer.Checksum, data []byte) error {
	w, err := c.Create(t.Context(), blockio.Write{Block: b, Replicas: replicas, Checksum: checksum, Size: int64(len(data))})
	if err != nil {
		return err
	}
	_, err = w.Write(data)
	return errors.Join(err, w.Finish(true))
}

func TestTransfers(t *testing.T) {
	cluster, err := devcluster.Start(t.Context(), devcluster.Options{Dir: t.TempDir()})
	check(t, err)
	defer func() { check(t, cluster.Close()) }()
	data := randomBytes(300_001)
	// store writes data as a block, and returns that and the address of a replica.
	store := func(t *testing.T) (blockio.Block, string) {
		c := new(network).client(t)
		b, replicas := allocate(t, cluster)
		check(t, writeBlock(t, c, b, replicas, crc32c, data))
		return b, c.Addr(replicas[0].Node)
	}

	for name, checksum := range map[string]transfer.Checksum{
		"CRC32C": crc32c, "CRC32": {Algorithm: transfer.CRC32, ChunkSize: 100}, "NULL": {Algorithm: transfer.Null, ChunkSize: 512},
	} {
		t.Run("every replica gives back any range under "+name, func(t *testing.T) {
			c := new(network).client(t)
			b, replicas := allocate(t, cluster)
			check(t, writeBlock(t, c, b, replicas, checksum, data))
			for _, replica := range replicas {
				for _, r := range [][2]int{{0, len(data)}, {0, 1}, {511, 513}, {700, 700}, {131_000, 270_000}, {300_000, 300_001}} {
					got := make([]byte, r[1]-r[0])
					summed, err := c.ReadFull(t.Context(), c.Addr(replica.Node), b, int64(r[0]), got)
					if err != nil || summed != checksum || !bytes.Equal(got, data[r[0]:r[1]]) {
						t.Errorf("range %v: checksum %v, error %v, right bytes: %t", r, summed, err, bytes.Equal(got, data[r[0]:r[1]]))
					}
				}
			}
		})
	}

	t.Run("an installed replica replaces only an older one", func(t *testing.T) {
		c := new(network).client(t)
		b, replicas := allocate(t, cluster)
		check(t, writeBlock(t, c, b, replicas, crc32c, data))
		newer, got := b, make([]byte, 1000)
		newer.Stamp++
		check(t, c.Install(t.Context(), newer, replicas[0], crc32c, data[1000:2000]))
		if _, refused := errors.AsType[*blockio.RefusedError](c.Install(t.Context(), b, replicas[0], crc32c, data)); !refused {
			t.Error("the older stamp was not refused")
		}
		if _, err := c.ReadFull(t.Context(), c.Addr(replicas[0].Node), newer, 0, got); err != nil || !bytes.Equal(got, data[1000:2000]) {
			t.Errorf("got the wrong bytes, or %v", err)
		}
	})

	t.Run("reads share a connection until it dies", func(t *testing.T) {
		b, addr := store(t)
		var n network
		c := n.client(t)
		const reads = 50
		for range reads {
			_, err := c.ReadFull(t.Context(), addr, b, 0, make([]byte, 100))
			check(t, err)
		}
		dialled := len(n.conns) // more than one only if this machine stalled for seconds
		if dialled > reads/10 {
			t.Errorf("%d reads took %d connections", reads, dialled)
		}
		_ = n.conns[dialled-1].(*net.TCPConn).CloseWrite() // fails only if it is dead already
		_, err := c.Digest(t.Context(), addr, b)
		check(t, err)
		if len(n.conns) != dialled+1 {
			t.Errorf("%d connections replaced the dead one", len(n.conns)-dialled)
		}
	})

	t.Run("a damaged packet is withheld", func(t *testing.T) {
		b, addr := store(t)
		c := (&network{wrap: func(c net.Conn) net.Conn { return &flipper{c, 200_000} }}).client(t)
		r, err := c.Read(t.Context(), addr, b, 0, int64(len(data)))
		check(t, err)
		defer r.Close()
		var got bytes.Buffer
		if _, err := got.ReadFrom(r); !errors.Is(err, transfer.ErrChecksum) || !bytes.HasPrefix(data, got.Bytes()) {
			t.Errorf("got %d bytes (right: %t) and %v", got.Len(), bytes.HasPrefix(data, got.Bytes()), err)
		}
	})

	t.Run("a range past the end is refused", func(t *testing.T) {
		b, addr := store(t)
		_, err := new(network).client(t).ReadFull(t.Context(), addr, b, int64(len(data)), make([]byte, 1))
		if _, ok := errors.AsType[*blockio.RefusedError](err); !ok {
			t.Errorf("got %v", err)
		}
	})

	t.Run("set-up blames the node that failed", func(t *testing.T) {
		b, replicas := allocate(t, cluster)
		rude, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
		check(t, err)
		defer func() { check(t, rude.Close()) }()
		go func() {
			if conn, err := rude.Accept(); err == nil {
				_ = conn.Close()
			}
		}()
		replicas[2].Node.Id.XferPort = new(uint32(rude.Addr().(*net.TCPAddr).Port))
		err = writeBlock(t, new(network).client(t), b, replicas, crc32c, data)
		if failure, ok := errors.AsType[*blockio.NodeError](err); !ok || failure.Replica != replicas[2] {
			t.Errorf("got %v, want a failure of %v", err, replicas[2].Node.Id)
		}
	})
}

func TestSilentServer(t *testing.T) {
	dialled := make(chan struct{}, 2)
	client := func(timeout time.Duration) *blockio.Client {
		return blockio.New(blockio.Options{Name: "test", Timeout: timeout, Dial: func(context.Context, string) (net.Conn, error) {
			near, _ := net.Pipe()
			dialled <- struct{}{}
			return near, nil
		}})
	}
	gaveUp := errors.New("gave up")
	ctx, cancel := context.WithCancelCause(t.Context())
	go func() {
		<-dialled
		cancel(gaveUp)
	}()
	if _, err := client(time.Hour).Read(ctx, "silent:1", blockio.Block{}, 0, 1); !errors.Is(err, gaveUp) {
		t.Errorf("after a cancellation: %v", err)
	}
	if _, err := client(time.Millisecond).Read(t.Context(), "silent:1", blockio.Block{}, 0, 1); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("after the timeout: %v", err)
	}
}
