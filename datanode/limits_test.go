package datanode_test

import (
	"fmt"
	"net"
	"slices"
	"testing"

	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

func TestDataConnectionsAreBounded(t *testing.T) {
	n := startNode(t, startNamenode(t), settings{"herdfs.datanode.max.connections": "1"})
	w := n.open(writeOp(1, crc32c))
	wantStatus(t, n.dial().request(transfer.OpWriteBlock, writeOp(2, crc32c)), failure, "limit of 1 connections (herdfs.datanode.max.connections")
	w.finish(randomBytes(10), 0)
}

func TestIPCConnectionsAreBounded(t *testing.T) {
	n := startNode(t, startNamenode(t), settings{"ipc.server.max.connections": "1"})
	idle, err := net.Dial("tcp", fmt.Sprint("127.0.0.1:", n.id().GetIpcPort()))
	must(t, err)
	defer func() { must(t, idle.Close()) }()
	_, err = n.visibleLength(block(1))
	wantError(t, err, "limit of 1 connections (ipc.server.max.connections")
}

func TestAPipelineIsBounded(t *testing.T) {
	n := startNode(t, startNamenode(t), nil)
	op := writeOp(1, crc32c, n)
	target := op.Targets
	for targets, text := range map[int]string{1025: "1025 further datanodes, and the limit is 1024", 8000: "bytes to decode"} {
		op.Targets = slices.Repeat(target, targets)
		wantStatus(t, n.dial().request(transfer.OpWriteBlock, op), hdfspb.Status_ERROR_INVALID, text)
	}
}
