package churn

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"

	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

// A pipeline is a writer's connection to a block's first datanode.
type pipeline struct {
	conn     net.Conn
	in       *bufio.Reader
	checksum transfer.Checksum
	seqno    int64
}

// openPipeline takes the new stamp of an append.
func openPipeline(
	ctx context.Context, client string, block *hdfspb.LocatedBlock, stage hdfspb.OpWriteBlock_BlockConstructionStage, stamp uint64,
) (p *pipeline, err error) {
	if len(block.GetLocs()) == 0 {
		return nil, errors.New("its last block has no replica")
	}
	p = new(pipeline)
	if p.checksum, err = transfer.NewChecksum(int32(hdfspb.ChecksumType_CHECKSUM_CRC32C), chunkSize); err != nil {
		return nil, err
	}
	first := block.GetLocs()[0].GetId()
	if p.conn, err = new(net.Dialer).DialContext(ctx, "tcp", net.JoinHostPort(first.GetIpAddr(), strconv.Itoa(int(first.GetXferPort())))); err != nil {
		return nil, err
	}
	p.in = bufio.NewReader(p.conn)
	length := block.GetB().GetNumBytes()
	err = transfer.WriteRequest(p.conn, transfer.OpWriteBlock, &hdfspb.OpWriteBlock{
		Header:  &hdfspb.ClientOperationHeader{BaseHeader: &hdfspb.BaseHeader{Block: block.GetB()}, ClientName: &client},
		Targets: block.GetLocs()[1:], Stage: &stage, PipelineSize: new(uint32(len(block.GetLocs()))),
		MinBytesRcvd: &length, MaxBytesRcvd: &length, LatestGenerationStamp: &stamp, RequestedChecksum: p.checksum.Proto(),
	})
	var resp hdfspb.BlockOpResponse
	if err == nil {
		err = transfer.ReadMessage(p.in, &resp)
	}
	if err == nil && resp.GetStatus() != hdfspb.Status_SUCCESS {
		err = fmt.Errorf("its pipeline was refused: %v", &resp)
	}
	if err != nil {
		return nil, errors.Join(err, p.conn.Close())
	}
	return p, nil
}

// send adds n bytes to a block, or ends it if n is 0, and waits for the ack.
func (p *pipeline) send(block *hdfspb.ExtendedBlock, n int) error {
	var packet transfer.Packet
	sums := p.checksum.Append(nil, make([]byte, n))
	packet.Reset(transfer.Header{Offset: int64(block.GetNumBytes()), Seqno: p.seqno, Last: n == 0}, len(sums), n)
	copy(packet.Sums, sums)
	if _, err := p.conn.Write(packet.Bytes()); err != nil {
		return err
	}
	var ack hdfspb.PipelineAck
	if err := transfer.ReadMessage(p.in, &ack); err != nil {
		return err
	}
	if slices.ContainsFunc(ack.GetReply(), func(s hdfspb.Status) bool { return s != hdfspb.Status_SUCCESS }) {
		return fmt.Errorf("a packet was refused: %v", &ack)
	}
	p.seqno, block.NumBytes = p.seqno+1, new(block.GetNumBytes()+uint64(n))
	return nil
}
