package balancer

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/hadooprpc"
	"herdfs/internal/balancer/plan"
	"herdfs/internal/hdfspb"
)

const (
	blockLength = 1 << 20
	// capacity makes each block one percent.
	capacity  = 100 * (blockLength + blockLength/128)
	heartbeat = 3 * time.Second
	copyTime  = 100 * time.Millisecond
	disk      = hdfspb.StorageType_DISK
)

var goal = plan.Goal{Policy: plan.Datanode, Threshold: 5}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newNode(name string) *node {
	return &node{uuid: name, info: &hdfspb.DatanodeInfo{Id: &hdfspb.DatanodeID{DatanodeUuid: &name, HostName: &name, XferPort: new(uint32(1))}}}
}

// A fake is a namespace and its datanodes, for a bubble. As in life, a copy is listed, its
// source condemned and then deleted, each after a while, and usage is as of the last heartbeat.
type fake struct {
	mu       sync.Mutex
	names    []string
	dead     []*hdfspb.DatanodeID
	replicas []*fakeReplica
	file     *fakeFile // the lock
	inodes   uint64

	// callFault and copyFault, unless they are nil, may fail a call or a copy.
	callFault func(method string) error
	copyFault func(*move) error
	// dropAfter is how long a source stays listed.
	dropAfter time.Duration
	// replication is that of every block.
	replication int
	// sampleLimit, unless it is nil, cuts samples short.
	sampleLimit func(*hdfspb.SampleBlocksRequest) int
}

type fakeReplica struct {
	block                            int64
	node                             string
	made, listed, condemned, deleted time.Time
}

type fakeFile struct {
	id, mtime uint64
	mark      *hdfspb.XAttr
	notice    []byte
	// refusal is the exception that an append gets. A file without one is closed.
	refusal string
}

// newFake takes the percent that each datanode holds. They are called a, b and so on.
func newFake(fills ...int) *fake {
	f := &fake{dropAfter: heartbeat, replication: 1}
	for i, fill := range fills {
		f.names = append(f.names, string(rune('a'+i)))
		for range fill {
			f.replicas = append(f.replicas, &fakeReplica{block: int64(len(f.replicas) + 1), node: f.names[i]})
		}
	}
	return f
}

func (f *fake) space(name string) *namespace {
	return &namespace{name: name, pool: name, operator: f, files: f, keys: f, head: func(context.Context, string, int64) ([]byte, error) {
		return []byte("elsewhere"), nil
	}}
}

func (f *fake) balancer() *Balancer {
	return &Balancer{spaces: []*namespace{f.space("ns")}, copy: f.copy, log: silentLog()}
}

func (f *fake) change(change func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change()
}

func between(from, now, until time.Time) bool {
	return !now.Before(from) && (until.IsZero() || now.Before(until))
}

func (f *fake) fillAt(node string, when time.Time) (blocks int64) {
	for _, r := range f.replicas {
		if r.node == node && between(r.made, when, r.deleted) {
			blocks++
		}
	}
	return blocks
}

// fills returns what the datanodes will hold once all has settled.
func (f *fake) fills() (fills []int64) {
	f.change(func() {
		for _, name := range f.names {
			fills = append(fills, f.fillAt(name, time.Now().Add(24*time.Hour)))
		}
	})
	return fills
}

func (f *fake) copy(ctx context.Context, m *move) (err error) {
	if err := pause(ctx, copyTime); err != nil {
		return err
	}
	f.change(func() {
		if f.copyFault != nil {
			if err = f.copyFault(m); err != nil {
				return
			}
		}
		now := time.Now()
		for _, r := range f.replicas {
			if r.block == m.block.ID && r.node == m.from.uuid && r.condemned.IsZero() {
				r.condemned, r.deleted = now.Add(f.dropAfter), now.Add(f.dropAfter+heartbeat)
			}
		}
		f.replicas = append(f.replicas, &fakeReplica{block: m.block.ID, node: m.to.uuid, made: now, listed: now.Add(copyTime)})
	})
	return err
}

func (f *fake) placed(block int64) *hdfspb.PlacedBlock {
	b := &hdfspb.PlacedBlock{Id: &block, Length: new(int64(blockLength))}
	for _, r := range f.replicas {
		if r.block == block && between(r.listed, time.Now(), r.condemned) {
			b.Replicas = append(b.Replicas, &hdfspb.PlacedReplica{DatanodeUuid: &r.node, Type: disk.Enum()})
		}
	}
	b.Movable = new(len(b.Replicas) == f.replication)
	return b
}

func (*fake) Close() {}

func (f *fake) Call(ctx context.Context, method string, req, resp proto.Message) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if f.callFault != nil {
		if err := f.callFault(method); err != nil {
			return err
		}
	}
	switch req := req.(type) {
	case *hdfspb.GetUsageRequest:
		proto.Merge(resp, f.usage())
	case *hdfspb.SampleBlocksRequest:
		proto.Merge(resp, f.sample(req))
	case *hdfspb.CheckMovesRequest:
		proto.Merge(resp, f.check(req))
	case interface{ GetSrc() string }:
		return f.onFile(req, resp)
	}
	return nil
}

func (f *fake) usage() *hdfspb.GetUsageResponse {
	resp, beat := &hdfspb.GetUsageResponse{HeartbeatMs: new(heartbeat.Milliseconds()), Dead: f.dead}, time.Now().Truncate(heartbeat)
	for _, name := range f.names {
		info, used := newNode(name).info, f.fillAt(name, beat)*capacity/100
		info.LastUpdate = new(uint64(beat.UnixMilli()))
		resp.Nodes = append(resp.Nodes, &hdfspb.NodeUsage{Info: info, Ready: new(true), Types: []*hdfspb.TypeUsage{
			{Type: disk.Enum(), Capacity: new(int64(capacity)), PoolUsed: &used, Remaining: new(capacity - used)},
		}})
	}
	return resp
}

func (f *fake) sample(req *hdfspb.SampleBlocksRequest) *hdfspb.SampleBlocksResponse {
	var resp hdfspb.SampleBlocksResponse
	for _, r := range f.replicas {
		if r.node != req.GetDatanodeUuid() || !between(r.listed, time.Now(), r.condemned) {
			continue
		}
		if b := f.placed(r.block); b.GetMovable() {
			resp.Blocks = append(resp.Blocks, b)
		}
	}
	if f.sampleLimit != nil && f.sampleLimit(req) < len(resp.Blocks) {
		resp.Blocks, resp.Partial = resp.Blocks[:f.sampleLimit(req)], new(true)
	}
	return &resp
}

func (f *fake) check(req *hdfspb.CheckMovesRequest) *hdfspb.CheckMovesResponse {
	var resp hdfspb.CheckMovesResponse
	for _, m := range req.Moves {
		deleting := slices.ContainsFunc(f.replicas, func(r *fakeReplica) bool {
			return r.block == m.GetBlockId() && r.node == m.GetSourceUuid() && !r.condemned.IsZero() && between(r.condemned, time.Now(), r.deleted)
		})
		resp.Statuses = append(resp.Statuses, &hdfspb.MoveStatus{Block: f.placed(m.GetBlockId()), Deleting: &deleting})
	}
	return &resp
}

func exception(class string) error { return &hadooprpc.Error{Class: class, Message: class} }

func (f *fake) onFile(req interface{ GetSrc() string }, resp proto.Message) error {
	if _, creates := req.(*hdfspb.CreateRequest); creates {
		if f.file != nil {
			return exception(existsException)
		}
		f.inodes++
		f.file = &fakeFile{id: f.inodes, refusal: beingCreatedException}
	}
	if f.file == nil || (strings.HasPrefix(req.GetSrc(), "/.reserved/") && req.GetSrc() != fmt.Sprint("/.reserved/.inodes/", f.file.id)) {
		return exception(notFoundException)
	}
	status := &hdfspb.HdfsFileStatus{FileType: hdfspb.HdfsFileStatus_IS_FILE.Enum(), FileId: &f.file.id, ModificationTime: &f.file.mtime}
	switch req := req.(type) {
	case *hdfspb.CreateRequest:
		proto.Merge(resp, &hdfspb.CreateResponse{Fs: status})
	case *hdfspb.GetFileInfoRequest:
		proto.Merge(resp, &hdfspb.GetFileInfoResponse{Fs: status})
	case *hdfspb.IsFileClosedRequest:
		proto.Merge(resp, &hdfspb.IsFileClosedResponse{Result: new(f.file.refusal == "")})
	case *hdfspb.AppendRequest:
		return exception(f.file.refusal)
	case *hdfspb.SetXAttrRequest:
		if req.XAttr.GetName() == noticeName {
			f.file.notice = req.XAttr.Value
		} else {
			f.file.mark = req.XAttr
		}
	case *hdfspb.GetXAttrsRequest:
		proto.Merge(resp, &hdfspb.GetXAttrsResponse{XAttrs: []*hdfspb.XAttr{f.file.mark}})
	case *hdfspb.SetTimesRequest:
		f.file.mtime = req.GetMtime()
	case *hdfspb.DeleteRequest:
		f.file = nil
	}
	return nil
}
