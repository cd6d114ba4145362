package blockio

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"herdfs/internal/hdfspb"
	"herdfs/internal/panics"
	"herdfs/internal/transfer"
	"herdfs/internal/turn"
)

// ErrNoReplicas is returned for a write that has no datanode to go to.
var ErrNoReplicas = errors.New("no datanode to write to")

// NodeError is the failure of a pipeline, and the datanode that is to blame for it.
type NodeError struct {
	Replica Replica
	Err     error
}

func (e *NodeError) Error() string {
	id := e.Replica.Node.GetId()
	return fmt.Sprintf("datanode %s: %v", joinHostPort(id.GetIpAddr(), id.GetXferPort()), e.Err)
}

func (e *NodeError) Unwrap() error { return e.Err }

// pipelineTimeout grows with the pipeline, as each datanode's does, so that the neighbour
// of a silent node gives up first, and can name it.
func (c *Client) pipelineTimeout(nodes int) time.Duration {
	const stepsPerTimeout = 12 // 5 s a node by default, as in Hadoop
	return c.opts.Timeout + time.Duration(nodes)*(c.opts.Timeout/stepsPerTimeout)
}

// address tells a write request where its replicas go.
func address(req *hdfspb.OpWriteBlock, replicas []Replica) {
	head := replicas[0]
	req.PipelineSize, req.StorageType = new(uint32(len(replicas))), head.storageType().Enum()
	if head.StorageID != "" {
		req.StorageId = &head.StorageID
	}
	req.Targets, req.TargetStorageIds, req.TargetStorageTypes = Columns(replicas[1:])
}

// connect sends a write request down a pipeline, and returns once every node has agreed.
func (c *Client) connect(ctx context.Context, replicas []Replica, req *hdfspb.OpWriteBlock) (*conn, *NodeError) {
	address(req, replicas)
	head := replicas[0]
	cn, err := c.dial(ctx, c.Addr(head.Node), req.Header.BaseHeader, c.pipelineTimeout(len(replicas)))
	if err != nil {
		return nil, &NodeError{head, err}
	}
	resp, err := cn.ask(transfer.OpWriteBlock, req)
	if err == nil {
		err = refusal(resp)
	}
	if err == nil {
		return cn, nil
	}
	cn.close()
	culprit := slices.IndexFunc(replicas, func(r Replica) bool { return isLink(resp.GetFirstBadLink(), r.Node.GetId()) })
	return nil, &NodeError{replicas[max(culprit, 0)], err}
}

// isLink reports whether link is a datanode's address. Hadoop puts no brackets round an
// IPv6 address.
func isLink(link string, id *hdfspb.DatanodeID) bool {
	port := id.GetXferPort()
	return link == joinHostPort(id.GetIpAddr(), port) || link == fmt.Sprintf("%s:%d", id.GetIpAddr(), port) ||
		link == joinHostPort(id.GetHostName(), port)
}

// A pipeline is one connection to a chain of datanodes, from its set-up until it is
// closed or breaks. One goroutine sends packets. The pipeline's own read the acks and
// keep the connection alive.
type pipeline struct {
	conn     *conn
	replicas []Replica

	sending turn.Lock
	sentAll bool // the last packet has gone, so no heartbeat may follow

	// acks yields the seqno of each packet that every node has stored. It is closed when
	// the pipeline has broken, and failure then says why.
	acks    chan int64
	failure *NodeError

	stop    chan struct{}
	workers sync.WaitGroup
}

func startPipeline(cn *conn, replicas []Replica, heartbeatInterval time.Duration) *pipeline {
	p := &pipeline{conn: cn, replicas: replicas, acks: make(chan int64, window), stop: make(chan struct{})}
	p.workers.Go(func() {
		if err := panics.Contain(nil, "reading acks", func() error { p.failure = p.readAcks(); return nil }); err != nil {
			p.failure = &NodeError{replicas[0], err}
		}
		cn.close() // frees a sender that is blocked
		close(p.acks)
	})
	p.workers.Go(func() { panics.Survive(nil, "a pipeline's heartbeat", func() { p.sendHeartbeats(heartbeatInterval) }) })
	return p
}

// send reports no error. If the connection has broken, the acks end too, and the last of
// them may name a node further down, which a failed write cannot.
func (p *pipeline) send(packet *transfer.Packet) {
	p.sending.Wait()
	defer p.sending.End()
	if p.sentAll {
		return
	}
	_, err := p.conn.Write(packet.Bytes())
	p.sentAll = packet.Last || err != nil // nothing may follow a torn packet either
}

// sendHeartbeats keeps the datanodes, and readAcks, from timing out while the writer is idle.
func (p *pipeline) sendHeartbeats(interval time.Duration) {
	var heartbeat transfer.Packet
	heartbeat.Reset(transfer.Header{Seqno: transfer.HeartbeatSeqno}, 0, 0)
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-p.stop:
			return
		case <-ticker.C:
			p.send(&heartbeat)
		}
	}
}

func (p *pipeline) readAcks() *NodeError {
	var ack hdfspb.PipelineAck
	for {
		if err := transfer.ReadMessage(p.conn.in, &ack); err != nil {
			return &NodeError{p.replicas[0], err}
		}
		if failure := p.judge(&ack); failure != nil {
			return failure
		}
		if ack.GetSeqno() == transfer.HeartbeatSeqno {
			continue
		}
		select {
		case p.acks <- ack.GetSeqno():
		case <-p.stop:
			return nil
		}
	}
}

// judge returns the failure that an ack reports. Of several, the one furthest down is
// the cause.
func (p *pipeline) judge(ack *hdfspb.PipelineAck) *NodeError {
	const statusBits = 0xf
	statuses := ack.Reply
	if len(ack.Flag) > 0 {
		statuses = make([]hdfspb.Status, len(ack.Flag))
		for i, flag := range ack.Flag {
			statuses[i] = hdfspb.Status(flag & statusBits)
		}
	}
	for i, status := range slices.Backward(statuses[:min(len(statuses), len(p.replicas))]) {
		if status != hdfspb.Status_SUCCESS {
			return &NodeError{p.replicas[i], &RefusedError{Status: status}}
		}
	}
	if len(statuses) != len(p.replicas) && ack.GetSeqno() != transfer.HeartbeatSeqno {
		return &NodeError{p.replicas[0], fmt.Errorf("%w: an ack speaks for %d datanodes of %d", transfer.ErrMalformed, len(statuses), len(p.replicas))}
	}
	return nil
}

func (p *pipeline) close() {
	close(p.stop)
	p.conn.close()
	p.workers.Wait()
}
