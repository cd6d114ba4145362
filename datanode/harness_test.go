package datanode_test

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sirupsen/logrus"
	logtest "github.com/sirupsen/logrus/hooks/test"
	"go.uber.org/goleak"
	"google.golang.org/protobuf/proto"

	"herdfs/datanode"
	"herdfs/hadooprpc"
	"herdfs/internal/disk/disktest"
	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	stamp = 1000
	// patience only turns a hang into a failure.
	patience = 30 * time.Second

	success = hdfspb.Status_SUCCESS
	failure = hdfspb.Status_ERROR
)

var crc32c = transfer.Checksum{Algorithm: transfer.CRC32C, ChunkSize: 512}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got error %v, want one with %q", err, text)
	}
}

func wantList[T comparable](t *testing.T, got []T, want ...T) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("got  %v\nwant %v", got, want)
	}
}

func eventually(t *testing.T, what string, met func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !met(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// probing reports whether a change to the disk is part of the probe that follows an error.
func probing(op string) bool { return strings.HasSuffix(op, ".probe") }

func randomBytes(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}

type (
	settings = map[string]string
	stage    = hdfspb.OpWriteBlock_BlockConstructionStage
)

// node is a datanode on a watched disk.
type node struct {
	*datanode.Node
	t    *testing.T
	nn   *fakeNamenode
	dir  string // its volume, unless the settings name others
	disk disktest.FS
	logs *logtest.Hook
	opts datanode.Options
}

func newNode(t *testing.T, nn *fakeNamenode, extra settings) *node {
	n := &node{t: t, nn: nn, dir: t.TempDir()}
	var log *logrus.Logger
	log, n.logs = logtest.NewNullLogger()
	n.opts = datanode.Options{Log: log, Disk: &n.disk, Settings: settings{
		"fs.defaultFS":             "hdfs://" + nn.addr,
		"dfs.datanode.data.dir":    n.dir,
		"dfs.datanode.address":     "127.0.0.1:0",
		"dfs.datanode.ipc.address": "127.0.0.1:0",
		"dfs.heartbeat.interval":   "5ms",
		keyScanPeriod:              "-1", // or its cursor would turn up in the disk's log
	}}
	maps.Copy(n.opts.Settings, extra)
	return n
}

func startNode(t *testing.T, nn *fakeNamenode, extra settings) *node {
	t.Helper()
	n := newNode(t, nn, extra)
	must(t, n.start())
	return n
}

// launch starts the node without waiting for a namenode.
func (n *node) launch() error {
	started, err := datanode.Start(n.t.Context(), n.opts)
	if err == nil {
		n.Node = started
		n.t.Cleanup(func() { must(n.t, started.Close()) })
	}
	return err
}

func (n *node) waitReady() error {
	ctx, cancel := context.WithTimeout(n.t.Context(), patience)
	defer cancel()
	return n.WaitReady(ctx)
}

func (n *node) start() error {
	if err := n.launch(); err != nil {
		return err
	}
	return n.waitReady()
}

func (n *node) id() (id *hdfspb.DatanodeID) {
	n.nn.update(func(s *namenodeState) { id = s.nodes[n.TransferAddr()] })
	return id
}

// path returns a path under the test pool's current directory.
func (n *node) path(name string) string {
	return filepath.Join(n.dir, "current", testPool, "current", name)
}

func (n *node) awaitLog(text string) {
	n.t.Helper()
	eventually(n.t, "a log entry with "+text, func() bool {
		return slices.ContainsFunc(n.logs.AllEntries(), func(e *logrus.Entry) bool {
			return strings.Contains(fmt.Sprint(e.Message, e.Data), text)
		})
	})
}

// filesOf returns the contents of a block's files, by their paths in the test pool.
func (n *node) filesOf(id uint64) map[string]string {
	files, name := tree(n.t, n.path("..")), fmt.Sprint("blk_", id)
	maps.DeleteFunc(files, func(path, _ string) bool {
		return filepath.Base(path) != name && !strings.HasPrefix(filepath.Base(path), name+"_")
	})
	return files
}

// call makes one call to the node's IPC port.
func (n *node) call(protocol, method string, req, resp proto.Message) error {
	c, err := hadooprpc.Dial(n.t.Context(), fmt.Sprintf("127.0.0.1:%d", n.id().GetIpcPort()), hadooprpc.ClientOptions{User: "test", Protocol: protocol})
	must(n.t, err)
	defer c.Close()
	return c.Call(n.t.Context(), method, req, resp)
}

func (n *node) visibleLength(block *hdfspb.ExtendedBlock) (uint64, error) {
	var resp hdfspb.GetReplicaVisibleLengthResponse
	err := n.call(hdfspb.ClientDatanodeProtocol, "getReplicaVisibleLength", &hdfspb.GetReplicaVisibleLengthRequest{Block: block}, &resp)
	return resp.GetLength(), err
}

// wantVisible checks the visible length of block 1.
func (n *node) wantVisible(want int) {
	n.t.Helper()
	if got, err := n.visibleLength(block(1)); err != nil || got != uint64(want) {
		n.t.Fatalf("the visible length is %d, %v; want %d", got, err, want)
	}
}

func block(id uint64) *hdfspb.ExtendedBlock {
	return &hdfspb.ExtendedBlock{PoolId: new(testPool), BlockId: &id, GenerationStamp: new(uint64(stamp))}
}

func header(b *hdfspb.ExtendedBlock) *hdfspb.ClientOperationHeader {
	return &hdfspb.ClientOperationHeader{BaseHeader: &hdfspb.BaseHeader{Block: b}, ClientName: new("test")}
}

func writeOp(id uint64, checksum transfer.Checksum, targets ...*node) *hdfspb.OpWriteBlock {
	return &hdfspb.OpWriteBlock{
		Header: header(block(id)), Stage: create.Enum(), RequestedChecksum: checksum.Proto(), Targets: infos(targets),
		PipelineSize: new(uint32), MinBytesRcvd: new(uint64), MaxBytesRcvd: new(uint64), LatestGenerationStamp: new(uint64),
	}
}

func infos(nodes []*node) (list []*hdfspb.DatanodeInfo) {
	for _, n := range nodes {
		list = append(list, &hdfspb.DatanodeInfo{Id: n.id()})
	}
	return list
}

func readOp(id uint64, offset, length int) *hdfspb.OpReadBlock {
	return &hdfspb.OpReadBlock{Header: header(block(id)), Offset: new(uint64(offset)), Len: new(uint64(length))}
}

// client is one end of a data-transfer connection.
type client struct {
	t        *testing.T
	conn     net.Conn
	in       *bufio.Reader
	checksum transfer.Checksum
	seqno    int64
}

func newClient(t *testing.T, conn net.Conn) *client {
	t.Cleanup(func() { _ = conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(patience)))
	return &client{t: t, conn: conn, in: bufio.NewReader(conn)}
}

func (n *node) dial() *client {
	conn, err := net.Dial("tcp", n.TransferAddr())
	must(n.t, err)
	return newClient(n.t, conn)
}

func (c *client) raw(b []byte) {
	c.t.Helper()
	_, err := c.conn.Write(b)
	must(c.t, err)
}

func (c *client) response() *hdfspb.BlockOpResponse {
	c.t.Helper()
	var resp hdfspb.BlockOpResponse
	must(c.t, transfer.ReadMessage(c.in, &resp))
	return &resp
}

func (c *client) request(op transfer.Op, m proto.Message) *hdfspb.BlockOpResponse {
	c.t.Helper()
	must(c.t, transfer.WriteRequest(c.conn, op, m))
	return c.response()
}

func wantStatus(t *testing.T, resp *hdfspb.BlockOpResponse, status hdfspb.Status, text string) {
	t.Helper()
	if resp.GetStatus() != status || !strings.Contains(resp.GetMessage(), text) {
		t.Fatalf("got %v, want %s with %q", resp, status, text)
	}
}

// open sets up a pipeline that starts at n.
func (n *node) open(op *hdfspb.OpWriteBlock) *client {
	n.t.Helper()
	c := n.dial()
	wantStatus(n.t, c.request(transfer.OpWriteBlock, op), success, "")
	var err error
	c.checksum, err = transfer.ChecksumFromProto(op.RequestedChecksum)
	must(n.t, err)
	return c
}

// packet returns the next packet of a write.
func (c *client) packet(h transfer.Header, data []byte) *transfer.Packet {
	if h.Seqno != transfer.HeartbeatSeqno {
		c.seqno++
		h.Seqno = c.seqno
	}
	var p transfer.Packet
	sums := c.checksum.Append(nil, data)
	p.Reset(h, len(sums), len(data))
	copy(p.Sums, sums)
	copy(p.Data, data)
	return &p
}

func (c *client) ack() *hdfspb.PipelineAck {
	c.t.Helper()
	var ack hdfspb.PipelineAck
	must(c.t, transfer.ReadMessage(c.in, &ack))
	return &ack
}

// send sends one packet and returns what each node says of it.
func (c *client) send(h transfer.Header, data []byte) []hdfspb.Status {
	c.t.Helper()
	p := c.packet(h, data)
	c.raw(p.Bytes())
	ack := c.ack()
	if ack.GetSeqno() != p.Seqno {
		c.t.Fatalf("packet %d got the ack %v", p.Seqno, ack)
	}
	return ack.Reply
}

// put writes a whole block, sending every packet before it reads an ack.
func (n *node) put(op *hdfspb.OpWriteBlock, data []byte) {
	n.t.Helper()
	c := n.open(op)
	var offset int64
	for part := range slices.Chunk(data, 128*c.checksum.ChunkSize) {
		c.raw(c.packet(transfer.Header{Offset: offset}, part).Bytes())
		offset += int64(len(part))
	}
	c.raw(c.packet(transfer.Header{Offset: offset, Last: true}, nil).Bytes())
	for seqno := range c.seqno {
		ack := c.ack()
		wantList(n.t, []int64{ack.GetSeqno()}, seqno+1)
		wantList(n.t, ack.Reply, slices.Repeat([]hdfspb.Status{success}, 1+len(op.Targets))...)
	}
	must(n.t, c.conn.Close())
}

// read returns the verified chunks that answer op, and the offset of the first.
func (c *client) read(op *hdfspb.OpReadBlock) (start int, data []byte) {
	c.t.Helper()
	return c.chunks(c.request(transfer.OpReadBlock, op))
}

// chunks is the part of read that follows the response.
func (c *client) chunks(resp *hdfspb.BlockOpResponse) (start int, data []byte) {
	c.t.Helper()
	wantStatus(c.t, resp, success, "")
	var err error
	c.checksum, err = transfer.ChecksumFromProto(resp.ReadOpChecksumInfo.Checksum)
	must(c.t, err)
	start = int(resp.ReadOpChecksumInfo.GetChunkOffset())
	var p transfer.Packet
	for seqno := int64(0); !p.Last; seqno++ {
		must(c.t, p.Read(c.in))
		if p.Seqno != seqno || p.Offset != int64(start+len(data)) || p.Last != (len(p.Data) == 0) {
			c.t.Fatalf("packet %d is %+v with %d bytes", seqno, p.Header, len(p.Data))
		}
		must(c.t, c.checksum.Verify(p.Data, p.Sums, p.Offset))
		data = append(data, p.Data...)
	}
	must(c.t, transfer.WriteMessage(c.conn, &hdfspb.ClientReadStatus{Status: hdfspb.Status_CHECKSUM_OK.Enum()}))
	return start, data
}

func (n *node) wantBlock(id uint64, want []byte) {
	n.t.Helper()
	if _, got := n.dial().read(readOp(id, 0, len(want))); !bytes.Equal(got, want) {
		n.t.Fatalf("block %d: read %d bytes that are not the %d written", id, len(got), len(want))
	}
}

func (n *node) has(id uint64) bool {
	_, err := n.visibleLength(block(id))
	return err == nil
}
