package dataserver

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	logtest "github.com/sirupsen/logrus/hooks/test"
	"google.golang.org/protobuf/proto"

	"herdfs/datanode/internal/replicas"
	"herdfs/datanode/internal/volume"
	"herdfs/internal/blocklist"
	"herdfs/internal/blockserver"
	"herdfs/internal/disk"
	"herdfs/internal/fuzzing"
	"herdfs/internal/hdfspb"
	"herdfs/internal/tokens"
	"herdfs/internal/transfer"
)

func FuzzDataTransfer(f *testing.F) { fuzzing.Run(f, parsers(f)) }

func TestLengthsThatLie(t *testing.T) { fuzzing.Lie(t, parsers(t)) }

const (
	poolID = "BP-1"
	// elsewhere parts what a client says from what any datanode says that this one calls.
	elsewhere = "<>"
	content   = "0123456789abc"
)

var crc = transfer.Checksum{Algorithm: transfer.CRC32C, ChunkSize: 8}

func parsers(t testing.TB) []fuzzing.Parser {
	n := startNode(t, t.TempDir())
	t.Cleanup(func() { must(t, n.store.Close()) })
	stopped := t.TempDir()
	must(t, startNode(t, stopped).store.Close())

	target := []*hdfspb.DatanodeInfo{{Id: &hdfspb.DatanodeID{
		IpAddr: new("a"), HostName: new("a"), DatanodeUuid: new("u"), XferPort: new(uint32(1)), InfoPort: new(uint32), IpcPort: new(uint32),
	}}}
	create, size := writeOp(hdfspb.OpWriteBlock_PIPELINE_SETUP_CREATE, 1, 0), uint64(len(content))
	mirrored, replication := proto.CloneOf(create), proto.CloneOf(create)
	mirrored.Targets, replication.Targets, replication.Header.ClientName = target, target, new("")
	unfinished := request(transfer.OpWriteBlock, create) + packet(0, content)
	written := unfinished + packet(size, "")
	accepted := delimited(&hdfspb.BlockOpResponse{Status: hdfspb.Status_SUCCESS.Enum()})
	ack := delimited(&hdfspb.PipelineAck{Seqno: new(int64), Reply: []hdfspb.Status{hdfspb.Status_SUCCESS}})
	resumed := func(stage hdfspb.OpWriteBlock_BlockConstructionStage) string {
		return request(transfer.OpWriteBlock, writeOp(stage, 2, size)) + packet(8, content[8:]+"def") + packet(size+3, "")
	}
	copied := func(stage hdfspb.OpWriteBlock_BlockConstructionStage) string {
		return request(transfer.OpWriteBlock, writeOp(stage, 1, 0)) + packet(0, content) + packet(size, "")
	}
	seeds := fuzzing.Seeds(
		written,
		written+reads(1),
		written+resumed(hdfspb.OpWriteBlock_PIPELINE_SETUP_APPEND),
		written+resumed(hdfspb.OpWriteBlock_PIPELINE_SETUP_APPEND_RECOVERY),
		written+resumed(hdfspb.OpWriteBlock_PIPELINE_CLOSE_RECOVERY),
		copied(hdfspb.OpWriteBlock_TRANSFER_RBW)+resumed(hdfspb.OpWriteBlock_PIPELINE_SETUP_STREAMING_RECOVERY),
		copied(hdfspb.OpWriteBlock_TRANSFER_FINALIZED)+request(transfer.OpCopyBlock, &hdfspb.OpCopyBlock{Header: naming(1).BaseHeader}),
		request(transfer.OpWriteBlock, mirrored)+packet(0, content)+packet(size, "")+elsewhere+accepted+ack+ack,
		request(transfer.OpWriteBlock, replication)+packet(0, content)+packet(size, ""),
		written+request(transfer.OpTransferBlock, &hdfspb.OpTransferBlock{Header: naming(1), Targets: target})+elsewhere+accepted,
		request(transfer.OpReplaceBlock, &hdfspb.OpReplaceBlock{Header: naming(1).BaseHeader, DelHint: new("u"), Source: target[0]})+
			elsewhere+string(transfer.AppendReadAnswer(nil, crc, 0))+packet(0, content)+packet(size, ""),
	)
	return []fuzzing.Parser{
		{Name: "requests", Try: n.tryRequests, Seeds: seeds},
		{Name: "requests with good checksums", Try: func(t *testing.T, input []byte) { n.tryRequests(t, mend(input)) }, Seeds: seeds},
		{
			Name: "meta file", Try: func(t *testing.T, meta []byte) { tryMetaFile(t, stopped, meta) }, Overhead: 1 << 20,
			Seeds: [][]byte{crc.Append([]byte{0, 1, byte(crc.Algorithm), 0, 0, 0, byte(crc.ChunkSize)}, []byte(content))},
		},
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func naming(id uint64) *hdfspb.ClientOperationHeader {
	block := &hdfspb.ExtendedBlock{PoolId: new(poolID), BlockId: &id, GenerationStamp: new(uint64(1)), NumBytes: new(uint64(len(content)))}
	return &hdfspb.ClientOperationHeader{BaseHeader: &hdfspb.BaseHeader{Block: block}, ClientName: new("c")}
}

func writeOp(stage hdfspb.OpWriteBlock_BlockConstructionStage, stamp, held uint64) *hdfspb.OpWriteBlock {
	return &hdfspb.OpWriteBlock{
		Header: naming(1), Stage: &stage, RequestedChecksum: crc.Proto(),
		PipelineSize: new(uint32), MinBytesRcvd: &held, MaxBytesRcvd: &held, LatestGenerationStamp: &stamp,
	}
}

func delimited(m proto.Message) string {
	var b strings.Builder
	if err := transfer.WriteMessage(&b, m); err != nil {
		panic(err)
	}
	return b.String()
}

func request(op transfer.Op, m proto.Message) string {
	return string([]byte{0, 28, byte(op)}) + delimited(m)
}

// packet returns the last of a block if there is no text.
func packet(offset uint64, text string) string {
	b, sums, data := transfer.AppendPacket(nil, transfer.Header{Offset: int64(offset), Last: text == ""}, int(crc.SumsLen(int64(len(text)))), len(text))
	copy(data, text)
	crc.Append(sums[:0], data)
	return string(b)
}

// reads asks for a block's bytes, and for both kinds of checksum of all but the last.
func reads(id uint64) string {
	all := request(transfer.OpReadBlock, &hdfspb.OpReadBlock{Header: naming(id), Offset: new(uint64(1)), Len: new(uint64(len(content) - 1))}) +
		delimited(&hdfspb.ClientReadStatus{Status: hdfspb.Status_CHECKSUM_OK.Enum()})
	prefix := naming(id).BaseHeader
	*prefix.Block.NumBytes--
	for _, kind := range []hdfspb.BlockChecksumType{hdfspb.BlockChecksumType_MD5CRC, hdfspb.BlockChecksumType_COMPOSITE_CRC} {
		all += request(transfer.OpBlockChecksum, &hdfspb.OpBlockChecksum{Header: prefix, BlockChecksumOptions: &hdfspb.BlockChecksumOptions{BlockChecksumType: &kind}})
	}
	return all
}

// mend gives the packets of the writes that input begins with the checksums that those announce.
func mend(input []byte) []byte {
	var out bytes.Buffer
	in := bufio.NewReaderSize(bytes.NewReader(input), len(input))
	for {
		_, _ = in.Peek(1) // so that all is buffered
		rest := input[len(input)-in.Buffered():]
		var w hdfspb.OpWriteBlock
		if op, err := transfer.ReadOp(in); err != nil || op != transfer.OpWriteBlock || transfer.ReadMessage(in, &w) != nil {
			return append(out.Bytes(), rest...)
		}
		out.Write(rest[:len(rest)-in.Buffered()])
		c, err := transfer.ChecksumFromProto(w.GetRequestedChecksum())
		for p := new(transfer.Packet); err == nil && !p.Last && p.Read(in) == nil; {
			wire, sums, data := transfer.AppendPacket(nil, p.Header, int(c.SumsLen(int64(len(p.Data)))), len(p.Data))
			copy(data, p.Data)
			c.Append(sums[:0], data)
			out.Write(wire)
		}
	}
}

// A node is a store of one volume, and what its server has logged.
type node struct {
	dir   string
	store *replicas.Store
	pool  *replicas.Pool
	opts  Options
	logs  *logtest.Hook
}

func startNode(t testing.TB, dir string) *node {
	log, logs := logtest.NewNullLogger()
	store, err := replicas.Open(replicas.Options{FS: unsynced{}, Log: log, Now: time.Now, Locations: []volume.Location{{Dir: dir, Type: hdfspb.StorageType_DISK}}})
	must(t, err)
	pool, err := store.AddPool(t.Context(), volume.Namespace{ClusterID: "c", PoolID: poolID, ID: 1}, unobserved{})
	must(t, err)
	return &node{dir: dir, store: store, pool: pool, logs: logs, opts: Options{
		Limits: blockserver.Limits{MaxTransfers: 1, KeepAlive: time.Second}, Store: store, Log: log, MaxMoves: 1,
		Keyrings: func(string) (*tokens.Keyring, error) { return nil, nil },
	}}
}

// serve checks that a connection ends without a panic, and gives back what it held.
func (n *node) serve(t *testing.T, input []byte) {
	client, peer, _ := bytes.Cut(input, []byte(elsewhere))
	n.opts.Dial = func(context.Context, string) (net.Conn, error) { return fuzzing.Conn(peer), nil }
	s := New(n.opts)
	s.Port().ServeConn(t.Context(), fuzzing.Conn(client))
	if promised := n.pool.Slice(0).Volume.Promised(); s.Active() != 0 || len(s.moves) != 0 || promised != 0 {
		t.Errorf("%d transfers, %d moves and %d bytes are still held", s.Active(), len(s.moves), promised)
	}
	for _, entry := range n.logs.AllEntries() {
		if said := fmt.Sprint(entry.Message, entry.Data); strings.Contains(said, "panicked") {
			t.Error(said)
		}
	}
	n.logs.Reset()
}

// tryRequests checks that whatever was stored matches its checksums, and deletes it. No file may be left.
func (n *node) tryRequests(t *testing.T, input []byte) {
	n.serve(t, input)
	for _, held := range slices.Collect(n.pool.Snapshot(nil).Volume(0)) {
		if err := n.verify(held); err != nil {
			t.Errorf("%+v: %v", held, err)
		}
		must(t, n.pool.Delete(held.ID, held.Stamp, replicas.Quiet))
	}
	for _, dir := range []string{"tmp", "current/rbw"} {
		if left, err := os.ReadDir(filepath.Join(n.dir, "current", poolID, dir)); len(left) > 0 || err != nil {
			t.Errorf("%s holds %v: %v", dir, left, err)
		}
	}
}

func (n *node) verify(held blocklist.Replica) error {
	r, err := n.pool.Open(held.ID, held.Stamp)
	if err != nil {
		return err
	}
	if r.VisibleLength() > r.Length() {
		err = fmt.Errorf("%d of its %d bytes are visible", r.VisibleLength(), r.Length())
	}
	return errors.Join(err, blockserver.SendBlock(io.Discard, r, r.Length(), r.Verify), r.Close())
}

// tryMetaFile starts a node whose two replicas, one unfinished, have the input as their meta files.
// It must keep both, and serve requests for the other.
func tryMetaFile(t *testing.T, dir string, meta []byte) {
	for _, name := range []string{"rbw/blk_2", "finalized/subdir0/subdir0/blk_1"} {
		path := filepath.Join(dir, "current", poolID, "current", name)
		must(t, errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(content), 0o600), os.WriteFile(path+"_1.meta", meta, 0o600)))
	}
	n := startNode(t, dir)
	defer func() { must(t, n.store.Close()) }()
	if held := slices.Collect(n.pool.Snapshot(nil).Volume(0)); len(held) != 2 || max(held[0].Length, held[1].Length) != int64(len(content)) {
		t.Errorf("the node holds %+v", held)
	}
	n.serve(t, []byte(reads(1)))
	n.serve(t, []byte(request(transfer.OpWriteBlock, writeOp(hdfspb.OpWriteBlock_PIPELINE_SETUP_APPEND, 2, uint64(len(content))))))
	for _, held := range slices.Collect(n.pool.Snapshot(nil).Volume(0)) {
		must(t, n.pool.Delete(held.ID, held.Stamp, replicas.Quiet))
	}
}

type unobserved struct{}

func (unobserved) Changed(replicas.Change) {}
func (unobserved) Damaged(replicas.Damage) {}
func (unobserved) VolumeFailed(error)      {}

// unsynced is the real disk, without the waits.
type unsynced struct{ disk.Real }

func (unsynced) SyncDir(string) error { return nil }

func (u unsynced) Create(name string) (disk.File, error) {
	f, err := u.Real.Create(name)
	return unsyncedFile{f}, err
}

func (u unsynced) OpenWrite(name string) (disk.File, error) {
	f, err := u.Real.OpenWrite(name)
	return unsyncedFile{f}, err
}

type unsyncedFile struct{ disk.File }

func (unsyncedFile) Sync() error { return nil }
