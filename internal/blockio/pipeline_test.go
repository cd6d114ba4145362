package blockio_test

import (
	"bufio"
	"context"
	"errors"
	"net"
	"os"
	"testing"
	"time"

	"herdfs/internal/blockio"
	"herdfs/internal/bubble"
	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

const (
	good = hdfspb.Status_SUCCESS
	bad  = hdfspb.Status_ERROR
)

// playPipeline stands for the head of a pipeline. It sends what answer makes of each packet,
// unless that is nil, and like a datanode hangs up after a minute of silence.
func playPipeline(conn net.Conn, answer func(seqno *int64) *hdfspb.PipelineAck) {
	defer func() { _ = conn.Close() }()
	in := bufio.NewReader(conn)
	if _, err := transfer.ReadOp(in); err != nil || transfer.ReadMessage(in, new(hdfspb.OpWriteBlock)) != nil {
		return
	}
	err := transfer.WriteMessage(conn, &hdfspb.BlockOpResponse{Status: good.Enum()})
	for p := new(transfer.Packet); err == nil; {
		if err = errors.Join(conn.SetReadDeadline(time.Now().Add(time.Minute)), p.Read(in)); err == nil {
			if ack := answer(&p.Seqno); ack != nil {
				err = transfer.WriteMessage(conn, ack)
			}
		}
	}
}

// writeSlowly writes a block through three datanodes, with an hour's pause in the middle.
func writeSlowly(t *testing.T, answer func(seqno *int64) *hdfspb.PipelineAck) error {
	c := blockio.New(blockio.Options{Name: "test", Dial: func(context.Context, string) (net.Conn, error) {
		near, far := net.Pipe()
		go playPipeline(far, answer)
		return near, nil
	}})
	spec := blockio.Write{Checksum: crc32c}
	for port := range uint32(3) {
		spec.Replicas = append(spec.Replicas, blockio.Replica{Node: &hdfspb.DatanodeInfo{Id: &hdfspb.DatanodeID{
			IpAddr: new("node"), HostName: new("node"), DatanodeUuid: new(""), XferPort: &port, InfoPort: &port, IpcPort: &port,
		}}})
	}
	w, err := c.Create(t.Context(), spec)
	check(t, err)
	_, _ = w.Write([]byte("data")) // Finish repeats any error.
	_ = w.Flush(false)
	time.Sleep(time.Hour)
	return w.Finish(false)
}

func TestIdlePipelineIsKeptAlive(t *testing.T) {
	bubble.Test(t, func(t *testing.T) {
		check(t, writeSlowly(t, func(seqno *int64) *hdfspb.PipelineAck {
			return &hdfspb.PipelineAck{Seqno: seqno, Reply: []hdfspb.Status{good, good, good}}
		}))
	})
}

func TestAcksNameTheCulprit(t *testing.T) {
	const congested = 3 << 5
	for name, test := range map[string]struct {
		ack     *hdfspb.PipelineAck
		culprit uint32
		cause   error // nil for a refusal
	}{
		"a lost mirror":    {&hdfspb.PipelineAck{Seqno: new(int64(transfer.UnknownSeqno)), Reply: []hdfspb.Status{good, bad}}, 1, nil},
		"the furthest":     {&hdfspb.PipelineAck{Seqno: new(int64), Reply: []hdfspb.Status{bad, good, bad}}, 2, nil},
		"flags":            {&hdfspb.PipelineAck{Seqno: new(int64), Flag: []uint32{congested, uint32(bad), congested}}, 1, nil},
		"too few replies":  {&hdfspb.PipelineAck{Seqno: new(int64), Reply: []hdfspb.Status{good, good}}, 0, transfer.ErrMalformed},
		"the wrong packet": {&hdfspb.PipelineAck{Seqno: new(int64(7)), Reply: []hdfspb.Status{good, good, good}}, 0, transfer.ErrMalformed},
		"silence":          {nil, 0, os.ErrDeadlineExceeded},
	} {
		bubble.Test(t, func(t *testing.T) {
			err := writeSlowly(t, func(*int64) *hdfspb.PipelineAck { return test.ack })
			failure, ok := errors.AsType[*blockio.NodeError](err)
			if !ok || failure.Replica.Node.Id.GetXferPort() != test.culprit || test.cause != nil && !errors.Is(err, test.cause) {
				t.Errorf("%s: got %v, want node %d to be blamed for %v", name, err, test.culprit, test.cause)
			}
		})
	}
}
