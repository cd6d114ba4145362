package fsshell

import (
	"bytes"
	"errors"
	"io"
	"net"
	"testing"

	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

// A recordedConn is a datanode that, like Apache's, sends whatever its disk holds.
type recordedConn struct {
	net.Conn
	io.Reader
}

func (c recordedConn) Read(p []byte) (int, error) { return c.Reader.Read(p) }
func (recordedConn) Write(p []byte) (int, error)  { return len(p), nil }
func (recordedConn) Close() error                 { return nil }

func TestOnlyWholeAndSoundPacketsPass(t *testing.T) {
	checksum := transfer.Checksum{Algorithm: transfer.CRC32C, ChunkSize: 512}
	var packet transfer.Packet
	var sound bytes.Buffer
	err := errors.Join(packet.Reset(transfer.Header{}, 8, 1024), transfer.WriteMessage(&sound, &hdfspb.BlockOpResponse{
		Status: hdfspb.Status_SUCCESS.Enum(), ReadOpChecksumInfo: &hdfspb.ReadOpChecksumInfo{Checksum: checksum.Proto(), ChunkOffset: new(uint64)},
	}))
	if err != nil {
		t.Fatal(err)
	}
	checksum.Append(packet.Sums[:0], packet.Data)
	sound.Write(packet.Bytes())
	packet.Data[1000]++

	for want, next := range map[error][]byte{transfer.ErrChecksum: packet.Bytes(), errBrokenOff: packet.Bytes()[:600]} {
		conn := &verifiedConn{Conn: recordedConn{Reader: io.MultiReader(bytes.NewReader(sound.Bytes()), bytes.NewReader(next))}}
		if err := transfer.WriteRequest(conn, transfer.OpReadBlock, new(hdfspb.VersionRequest)); err != nil {
			t.Fatal(err)
		}
		if got, err := io.ReadAll(conn); !bytes.Equal(got, sound.Bytes()) || !errors.Is(err, want) {
			t.Errorf("got %d bytes and %v, want %d and %v", len(got), err, sound.Len(), want)
		}
	}
}
