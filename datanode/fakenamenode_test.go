package datanode_test

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/blocklist"
	"herdfs/internal/hdfspb"
	"herdfs/internal/rpcauth"
)

const (
	testCluster = "CID-test"
	testPool    = "BP-1-127.0.0.1-1"
	testLease   = 77
)

// fakeNamenode answers DatanodeProtocol as its state says, and records the calls.
type fakeNamenode struct {
	t    *testing.T
	addr string
	stop func()

	mu sync.Mutex
	nn namenodeState
}

type namenodeState struct {
	// What it says.
	cluster, pool string
	cTime         uint64
	capabilities  uint64
	role          hdfspb.NNHAStatusHeartbeat_State
	txid          uint64
	keys          *hdfspb.ExportedBlockKeys // nil if tokens are off
	security      *rpcauth.Server           // nil for simple authentication
	withholdLease bool
	commands      []*hdfspb.DatanodeCommand // for the next heartbeat
	// intercept runs unlocked before each call, and may fail or hold it.
	intercept func(method string) error

	// What it has heard.
	calls      []string          // the methods that succeeded
	attributes map[string]string // of the last of those
	nodes      map[string]*hdfspb.DatanodeID
	ports      map[string]uint32 // by UUID, as last registered
	heartbeats int
	heartbeat  *hdfspb.HeartbeatRequest
	full       []*hdfspb.BlockReportRequest
	batches    [][]string // of changes, each like "RECEIVED 7 stamp 1000 length 5"
	commits    []*hdfspb.CommitBlockSynchronizationRequest
	bad        []*hdfspb.LocatedBlock
	notices    []string // each like "DISK_ERROR: text"
	ledger
}

func (s *namenodeState) heard(change string) bool {
	return slices.Contains(slices.Concat(s.batches...), change)
}

func startNamenode(t *testing.T, configure ...func(*namenodeState)) *fakeNamenode {
	f := &fakeNamenode{t: t, addr: "127.0.0.1:0", nn: namenodeState{
		cluster: testCluster, pool: testPool, capabilities: blocklist.BufferCapability, nodes: map[string]*hdfspb.DatanodeID{},
		ports: map[string]uint32{},
	}}
	for _, c := range configure {
		c(&f.nn)
	}
	f.serve()
	return f
}

func (f *fakeNamenode) serve() {
	server := hadooprpc.NewServer(hadooprpc.ServerOptions{Security: f.state().security})
	p := server.Protocol(hdfspb.DatanodeProtocol, 1)
	handle(f, p, "versionRequest", (*namenodeState).version)
	handle(f, p, "registerDatanode", (*namenodeState).register)
	handle(f, p, "sendHeartbeat", (*namenodeState).beat)
	handle(f, p, "blockReport", (*namenodeState).fullReport)
	handle(f, p, "blockReceivedAndDeleted", (*namenodeState).changes)
	handle(f, p, commitMethod, (*namenodeState).commit)
	handle(f, p, "reportBadBlocks", (*namenodeState).badBlocks)
	handle(f, p, "errorReport", (*namenodeState).notice)
	handle(f, p, "bucketScheme", (*namenodeState).bucketScheme)
	handle(f, p, "hashReport", (*namenodeState).hashReport)
	handle(f, p, "bucketReport", (*namenodeState).bucketReport)
	l, err := net.Listen("tcp", f.addr)
	must(f.t, err)
	f.addr = l.Addr().String()
	served := make(chan error, 1)
	go func() { served <- server.Serve(l) }()
	f.stop = sync.OnceFunc(func() {
		must(f.t, server.Shutdown(context.Background()))
		must(f.t, <-served)
	})
	f.t.Cleanup(f.stop)
}

func handle[Req any, PReq interface {
	*Req
	proto.Message
}, Resp proto.Message](f *fakeNamenode, p *hadooprpc.Protocol, method string, answer func(*namenodeState, PReq) Resp) {
	hadooprpc.Handle(p, method, func(_ context.Context, call *hadooprpc.Call, req PReq) (resp Resp, err error) {
		if intercept := f.state().intercept; intercept != nil {
			if err := intercept(method); err != nil {
				return resp, err
			}
		}
		f.update(func(s *namenodeState) {
			s.calls, s.attributes = append(s.calls, method), call.Attributes
			resp = answer(s, req)
		})
		return resp, nil
	})
}

func (s *namenodeState) version(*hdfspb.VersionRequest) *hdfspb.VersionResponse {
	return &hdfspb.VersionResponse{Info: &hdfspb.NamespaceInfo{
		BuildVersion: new(""), Unused: new(uint32), SoftwareVersion: new("3.4.2"),
		BlockPoolId: new(s.pool), Capabilities: new(s.capabilities),
		StorageInfo: &hdfspb.StorageInfo{
			LayoutVersion: new(uint32), NamespaceId: new(uint32(42)), ClusterId: new(s.cluster), CTime: new(s.cTime),
		},
	}}
}

func (s *namenodeState) register(req *hdfspb.RegisterDatanodeRequest) *hdfspb.RegisterDatanodeResponse {
	id := req.Registration.DatanodeId
	s.nodes[fmt.Sprintf("%s:%d", id.GetIpAddr(), id.GetXferPort())] = id
	s.ports[id.GetDatanodeUuid()] = id.GetXferPort()
	if s.keys != nil {
		req.Registration.Keys = s.keys
	}
	return &hdfspb.RegisterDatanodeResponse{Registration: req.Registration}
}

func (s *namenodeState) beat(req *hdfspb.HeartbeatRequest) *hdfspb.HeartbeatResponse {
	resp := &hdfspb.HeartbeatResponse{HaStatus: &hdfspb.NNHAStatusHeartbeat{State: new(s.role), Txid: new(s.txid)}}
	if id := req.Registration.DatanodeId; s.ports[id.GetDatanodeUuid()] != id.GetXferPort() {
		return resp // The last heartbeat of a node that has stopped must not take its successor's commands.
	}
	if req.GetRequestFullBlockReportLease() && !s.withholdLease {
		resp.FullBlockReportLeaseId = new(uint64(testLease))
	}
	resp.Cmds, s.commands, s.heartbeat = s.commands, nil, req
	s.heartbeats++
	return resp
}

func (s *namenodeState) fullReport(req *hdfspb.BlockReportRequest) *hdfspb.BlockReportResponse {
	s.full = append(s.full, req)
	return &hdfspb.BlockReportResponse{}
}

func (s *namenodeState) changes(req *hdfspb.BlockReceivedAndDeletedRequest) *hdfspb.BlockReceivedAndDeletedResponse {
	var batch []string
	for _, storage := range req.Blocks {
		for _, c := range storage.Blocks {
			change := fmt.Sprintf("%s %d stamp %d length %d", c.GetStatus(), c.Block.GetBlockId(), c.Block.GetGenStamp(), c.Block.GetNumBytes())
			if c.DeleteHint != nil {
				change += " instead of " + c.GetDeleteHint()
			}
			batch = append(batch, change)
		}
	}
	s.batches = append(s.batches, batch)
	s.record(req)
	return &hdfspb.BlockReceivedAndDeletedResponse{}
}

func (s *namenodeState) commit(req *hdfspb.CommitBlockSynchronizationRequest) *hdfspb.CommitBlockSynchronizationResponse {
	s.commits = append(s.commits, req)
	return &hdfspb.CommitBlockSynchronizationResponse{}
}

func (s *namenodeState) badBlocks(req *hdfspb.ReportBadBlocksRequest) *hdfspb.ReportBadBlocksResponse {
	s.bad = append(s.bad, req.Blocks...)
	return &hdfspb.ReportBadBlocksResponse{}
}

func (s *namenodeState) notice(req *hdfspb.ErrorReportRequest) *hdfspb.ErrorReportResponse {
	s.notices = append(s.notices, fmt.Sprintf("%s: %s", hdfspb.ErrorReportRequest_ErrorCode(req.GetErrorCode()), req.GetMsg()))
	return &hdfspb.ErrorReportResponse{}
}

func (f *fakeNamenode) update(change func(*namenodeState)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change(&f.nn)
}

func (f *fakeNamenode) state() (s namenodeState) {
	f.update(func(now *namenodeState) { s = *now })
	return s
}

func (f *fakeNamenode) await(what string, met func(*namenodeState) bool) {
	f.t.Helper()
	eventually(f.t, what, func() (ok bool) {
		f.update(func(s *namenodeState) { ok = met(s) })
		return ok
	})
}

func (f *fakeNamenode) awaitChange(change string) {
	f.t.Helper()
	f.await(change, func(s *namenodeState) bool { return s.heard(change) })
}

// awaitAccusation waits to hear that a node's replica of a block is damaged.
func (f *fakeNamenode) awaitAccusation(holder *node, id uint64) {
	f.t.Helper()
	uuid := holder.id().GetDatanodeUuid()
	f.await(fmt.Sprint("an accusation of block ", id), func(s *namenodeState) bool {
		return slices.ContainsFunc(s.bad, func(b *hdfspb.LocatedBlock) bool {
			return b.B.GetBlockId() == id && b.Locs[0].Id.GetDatanodeUuid() == uuid
		})
	})
}

// awaitNotice waits for an error report that holds all the texts.
func (f *fakeNamenode) awaitNotice(texts ...string) {
	f.t.Helper()
	f.await(fmt.Sprint("a notice with ", texts), func(s *namenodeState) bool {
		return slices.ContainsFunc(s.notices, func(notice string) bool {
			return !slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(notice, text) })
		})
	})
}

// settle returns once a lone datanode has acted on an answer given after the call.
func (f *fakeNamenode) settle() {
	f.t.Helper()
	before := f.state().heartbeats
	f.await("two heartbeats", func(s *namenodeState) bool { return s.heartbeats >= before+2 })
}

func (f *fakeNamenode) send(commands ...*hdfspb.DatanodeCommand) {
	f.t.Helper()
	f.update(func(s *namenodeState) { s.commands = commands })
	f.settle()
}

// reported returns the replicas in the latest full report, by id.
func (f *fakeNamenode) reported() map[int64]blocklist.Replica {
	f.t.Helper()
	full := f.state().full
	byID := map[int64]blocklist.Replica{}
	for _, report := range full[len(full)-1].Reports {
		list, err := blocklist.Decode(report)
		must(f.t, err)
		for _, r := range list {
			byID[r.ID] = r
		}
	}
	return byID
}

var registerCommand = &hdfspb.DatanodeCommand{CmdType: hdfspb.DatanodeCommand_RegisterCommand.Enum()}

func invalidate(id, stamp, length uint64) *hdfspb.DatanodeCommand {
	return &hdfspb.DatanodeCommand{CmdType: hdfspb.DatanodeCommand_BlockCommand.Enum(), BlkCmd: &hdfspb.BlockCommand{
		Action: hdfspb.BlockCommand_INVALIDATE.Enum(), BlockPoolId: new(testPool),
		Blocks: []*hdfspb.Block{{BlockId: &id, GenStamp: &stamp, NumBytes: &length}},
	}}
}
