package fsshell

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net"

	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

var errBrokenOff = errors.New("the datanode broke off the read: it has stopped, or found its replica corrupt")

// A verifiedConn gives the client library a block's packets only once they are whole and
// match their checksums. The library finds a mismatch too, but has by then copied the bytes
// to its caller, and returns them without the error.
type verifiedConn struct {
	net.Conn
	// op is 0 until the request has been sent.
	op transfer.Op
	// in and checksum are set once the answer to a read has come.
	in       *bufio.Reader
	checksum transfer.Checksum
	packet   transfer.Packet
	verified []byte
}

func (c *verifiedConn) Write(p []byte) (_ int, err error) {
	if c.op == 0 {
		if c.op, err = transfer.ReadOp(bytes.NewReader(p)); err != nil {
			return 0, err
		}
	}
	return c.Conn.Write(p)
}

func (c *verifiedConn) Read(p []byte) (n int, err error) {
	switch {
	case c.op != transfer.OpReadBlock:
		return c.Conn.Read(p)
	case len(c.verified) > 0:
	case c.in == nil:
		c.verified, err = c.readAnswer()
	default:
		c.verified, err = c.readPacket()
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errBrokenOff // The library would take the first for the end of the block.
	}
	if err != nil {
		_ = c.Close() // The library goes on to another datanode, and forgets to.
		return 0, err
	}
	n = copy(p, c.verified)
	c.verified = c.verified[n:]
	return n, nil
}

func (c *verifiedConn) readAnswer() (_ []byte, err error) {
	c.in = bufio.NewReader(c.Conn)
	var answer hdfspb.BlockOpResponse
	if err := transfer.ReadMessage(c.in, &answer); err != nil {
		return nil, err
	}
	if answer.GetStatus() == hdfspb.Status_SUCCESS {
		if c.checksum, err = transfer.ChecksumFromProto(answer.GetReadOpChecksumInfo().GetChecksum()); err != nil {
			return nil, err
		}
	}
	var encoded bytes.Buffer
	err = transfer.WriteMessage(&encoded, &answer)
	return encoded.Bytes(), err
}

func (c *verifiedConn) readPacket() ([]byte, error) {
	if err := c.packet.Read(c.in); err != nil {
		return nil, err
	}
	if err := c.checksum.Verify(c.packet.Data, c.packet.Sums, c.packet.Offset); err != nil {
		return nil, err
	}
	return c.packet.Bytes(), nil
}
