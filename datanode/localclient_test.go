package datanode_test

import (
	"bufio"
	"encoding/binary"
	"io"
	"maps"
	"net"
	"os"
	"syscall"
	"testing"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

const (
	keyShortCircuit = "dfs.client.read.shortcircuit"
	keySocketPath   = "dfs.domain.socket.path"
	keySmallFiles   = "herdfs.smallfiles.enabled"

	// detour is the status that sends Hadoop's client from the socket to TCP.
	detour = badToken
)

// A localNode has a UNIX domain socket, and the real disk.
type localNode struct {
	*node
	socketDir string
}

func newLocalNode(t *testing.T, nn *fakeNamenode, extra settings) localNode {
	dir, err := os.MkdirTemp("", "") //nolint:usetesting // t.TempDir can be too long for a socket
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	n := newNode(t, nn, settings{keyShortCircuit: "true", keySocketPath: dir + "/dn._PORT", keySmallFiles: "false"})
	maps.Copy(n.opts.Settings, extra)
	n.opts.Disk = nil
	n.opts.TrustDir(dir)
	return localNode{n, dir}
}

func startLocalNode(t *testing.T, nn *fakeNamenode, extra settings) localNode {
	t.Helper()
	n := newLocalNode(t, nn, extra)
	must(t, n.start())
	return n
}

func (n localNode) socketPath() string {
	_, port, _ := net.SplitHostPort(n.TransferAddr())
	return n.socketDir + "/dn." + port
}

// A localClient speaks as Hadoop's does over the socket.
type localClient struct{ *client }

func (n localNode) dialLocal() localClient {
	conn, err := net.Dial("unix", n.socketPath())
	must(n.t, err)
	return localClient{newClient(n.t, conn)}
}

// call reads no more than the answer, since a read would drop the descriptors that follow it.
func (c localClient) call(op transfer.Op, req, resp proto.Message) {
	c.t.Helper()
	must(c.t, transfer.WriteRequest(c.conn, op, req))
	must(c.t, transfer.ReadMessage(bufio.NewReader(byteAtATime{c.conn}), resp))
}

type byteAtATime struct{ io.Reader }

func (r byteAtATime) Read(p []byte) (int, error) { return r.Reader.Read(p[:1]) }

func (c localClient) receive(count int) (b byte, files []*os.File) {
	c.t.Helper()
	data, control := make([]byte, 1), make([]byte, syscall.CmsgSpace(4*count))
	_, size, _, _, err := c.conn.(*net.UnixConn).ReadMsgUnix(data, control)
	must(c.t, err)
	messages, err := syscall.ParseSocketControlMessage(control[:size])
	must(c.t, err)
	wantList(c.t, []int{len(messages)}, 1)
	descriptors, err := syscall.ParseUnixRights(&messages[0])
	must(c.t, err)
	for _, fd := range descriptors {
		file := os.NewFile(uintptr(fd), "passed")
		c.t.Cleanup(func() { must(c.t, file.Close()) })
		files = append(files, file)
	}
	wantList(c.t, []int{len(files)}, count)
	return data[0], files
}

// A segment is shared memory, as a client sees it.
type segment struct {
	localClient
	id   *hdfspb.ShortCircuitShmId
	file *os.File
	next int32
}

func (n localNode) share() *segment {
	n.t.Helper()
	c, resp := n.dialLocal(), new(hdfspb.ShortCircuitShmResponse)
	c.call(transfer.OpRequestShortCircuitShm, &hdfspb.ShortCircuitShmRequest{ClientName: new("test")}, resp)
	wantList(n.t, []hdfspb.Status{resp.GetStatus()}, success)
	_, files := c.receive(1)
	return &segment{localClient: c, id: resp.Id, file: files[0]}
}

const validSlot = 1 << 63

// allocate marks a new slot valid.
func (g *segment) allocate() *hdfspb.ShortCircuitShmSlot {
	g.next++
	_, err := g.file.WriteAt(binary.NativeEndian.AppendUint64(nil, validSlot), 64*int64(g.next))
	must(g.t, err)
	return &hdfspb.ShortCircuitShmSlot{ShmId: g.id, SlotIdx: new(g.next)}
}

func (g *segment) valid(slot *hdfspb.ShortCircuitShmSlot) bool {
	var word [8]byte
	_, err := g.file.ReadAt(word[:], 64*int64(slot.GetSlotIdx()))
	must(g.t, err)
	return binary.NativeEndian.Uint64(word[:]) == validSlot
}

func descriptorsOp(b *hdfspb.ExtendedBlock, slot *hdfspb.ShortCircuitShmSlot) *hdfspb.OpRequestShortCircuitAccess {
	return &hdfspb.OpRequestShortCircuitAccess{
		Header: &hdfspb.BaseHeader{Block: b}, MaxVersion: new(uint32(1)), SlotId: slot, SupportsReceiptVerification: new(true),
	}
}

func (c localClient) ask(op *hdfspb.OpRequestShortCircuitAccess) *hdfspb.BlockOpResponse {
	c.t.Helper()
	resp := new(hdfspb.BlockOpResponse)
	c.call(transfer.OpRequestShortCircuitFDs, op, resp)
	return resp
}

// borrow checks that the files which op gets hold the data, and cannot be written.
func (c localClient) borrow(op *hdfspb.OpRequestShortCircuitAccess, data []byte) {
	c.t.Helper()
	resp := c.ask(op)
	wantStatus(c.t, resp, success, "")
	receipt, files := c.receive(2)
	wantList(c.t, []bool{receipt == 1, resp.GetShortCircuitAccessVersion() == 1}, op.GetSupportsReceiptVerification(), true)
	if receipt == 1 {
		c.raw([]byte{0})
	}
	for i, want := range [][]byte{data, crc32c.Append([]byte{0, 1, 2, 0, 0, 2, 0}, data)} {
		got, err := io.ReadAll(files[i])
		must(c.t, err)
		if _, err := files[i].WriteAt([]byte{0}, 0); err == nil || string(got) != string(want) {
			c.t.Fatalf("file %d has %d bytes for the %d wanted; writing to it gave %v", i, len(got), len(want), err)
		}
	}
}

func (c localClient) release(slot *hdfspb.ShortCircuitShmSlot) hdfspb.Status {
	c.t.Helper()
	var resp hdfspb.ReleaseShortCircuitAccessResponse
	c.call(transfer.OpReleaseShortCircuitFDs, &hdfspb.ReleaseShortCircuitAccessRequest{SlotId: slot}, &resp)
	return resp.GetStatus()
}
