package dataserver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"time"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/blockserver"
	"herdfs/internal/hdfspb"
	"herdfs/internal/tokens"
	"herdfs/internal/transfer"
)

// timeoutPerNode is added to a mirror's timeouts for each node downstream, so
// that the node next to a silent one gives up first and blames the right one.
const timeoutPerNode = 5 * time.Second

// mirror is the connection to the next node of a pipeline.
type mirror struct {
	*blockserver.Conn
	addr string
	// allWell is what it says of a packet that every node from it on has.
	allWell []hdfspb.Status
}

// dialMirror sets up the rest of the pipeline. Its error is a [*blockserver.LinkError].
func (s *Server) dialMirror(ctx context.Context, req *hdfspb.OpWriteBlock) (*mirror, error) {
	m, err := s.dialNext(ctx, req)
	if err != nil {
		return nil, err
	}
	if err := m.answer(); err != nil {
		m.Close()
		return nil, err
	}
	return m, nil
}

// dialNext sends req on to its first target. Its error is a [*blockserver.LinkError].
func (s *Server) dialNext(ctx context.Context, req *hdfspb.OpWriteBlock) (*mirror, error) {
	id := req.Targets[0].GetId()
	link := fmt.Sprintf("%s:%d", id.GetIpAddr(), id.GetXferPort())
	extend := func(timeout time.Duration) time.Duration {
		if timeout == 0 {
			return 0
		}
		return timeout + timeoutPerNode*time.Duration(len(req.Targets))
	}
	readTimeout := extend(s.opts.ReadTimeout)

	raw, err := s.dial(ctx, id, req.GetHeader().GetBaseHeader(), readTimeout)
	if err != nil {
		return nil, &blockserver.LinkError{Addr: link, Cause: err}
	}
	m := &mirror{
		Conn: blockserver.NewConn(ctx, raw, readTimeout, extend(s.opts.WriteTimeout)), addr: link,
		allWell: slices.Repeat([]hdfspb.Status{hdfspb.Status_SUCCESS}, len(req.Targets)),
	}
	if err := transfer.WriteRequest(m, transfer.OpWriteBlock, nextHop(req)); err != nil {
		m.Close()
		return nil, &blockserver.LinkError{Addr: link, Cause: err}
	}
	return m, nil
}

// answer reads the mirror's answer to its request. Its error is a [*blockserver.LinkError].
func (m *mirror) answer() error {
	var resp hdfspb.BlockOpResponse
	err := transfer.ReadMessage(m.In, &resp)
	if err == nil && resp.GetStatus() != hdfspb.Status_SUCCESS {
		err = fmt.Errorf("%s: %q", resp.GetStatus(), resp.GetMessage())
		if resp.GetStatus() == hdfspb.Status_ERROR_ACCESS_TOKEN {
			err = fmt.Errorf("%w: %w", tokens.ErrInvalid, err) // so that the client gets that status too
		}
	}
	if err != nil {
		return &blockserver.LinkError{Addr: cmp.Or(resp.GetFirstBadLink(), m.addr), Cause: err}
	}
	return nil
}

// addrOf returns where another datanode's data port is dialled.
func (s *Server) addrOf(id *hdfspb.DatanodeID) string {
	host := id.GetIpAddr()
	if s.opts.UseHostnames {
		host = id.GetHostName()
	}
	return net.JoinHostPort(host, strconv.FormatUint(uint64(id.GetXferPort()), 10))
}

// dial connects to another datanode, for a request that will have the given header.
func (s *Server) dial(ctx context.Context, id *hdfspb.DatanodeID, header *hdfspb.BaseHeader, timeout time.Duration) (net.Conn, error) {
	return s.dialer.Open(ctx, s.addrOf(id), header.GetBlock().GetPoolId(), header.GetToken(), timeout)
}

// nextHop returns req as its first target should receive it.
func nextHop(req *hdfspb.OpWriteBlock) *hdfspb.OpWriteBlock {
	next := proto.CloneOf(req)
	next.ProtoReflect().SetUnknown(nil) // lists that we do not know would be off by one
	next.Targets = next.Targets[1:]
	next.StorageType, next.TargetStorageTypes = shift(next.TargetStorageTypes)
	next.StorageId, next.TargetStorageIds = shift(next.TargetStorageIds)
	return next
}

func shift[T any](list []T) (first *T, rest []T) {
	if len(list) == 0 {
		return nil, nil
	}
	return &list[0], list[1:]
}

// await returns what the nodes downstream say of a packet, nearest first, and an
// error unless they all have it. A mirror that cannot say is itself at fault.
func (m *mirror) await(seqno int64) ([]hdfspb.Status, error) {
	expected, err := transfer.SkipAck(m.In, seqno, m.allWell)
	if expected {
		return m.allWell, nil
	}
	var ack hdfspb.PipelineAck
	if err == nil {
		err = transfer.ReadMessage(m.In, &ack)
	}
	switch {
	case err != nil:
	case slices.ContainsFunc(ack.Reply, func(s hdfspb.Status) bool { return s != hdfspb.Status_SUCCESS }):
		return ack.Reply, fmt.Errorf("the pipeline from %q answered packet %d with %v", m.addr, seqno, ack.Reply)
	case ack.GetSeqno() != seqno:
		err = fmt.Errorf("it answered packet %d instead", ack.GetSeqno())
	case len(ack.Reply) == 0:
		err = errors.New("its ack has no status")
	default:
		return ack.Reply, nil
	}
	return []hdfspb.Status{hdfspb.Status_ERROR}, fmt.Errorf("no ack of packet %d from %q: %w", seqno, m.addr, err)
}
