package transfer_test

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"testing"
	"testing/iotest"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/blockio"
	"herdfs/internal/fuzzing"
	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

func FuzzPackets(f *testing.F) { fuzzing.Run(f, parsers()) }

func TestLengthsThatLie(t *testing.T) { fuzzing.Lie(t, parsers()) }

func parsers() []fuzzing.Parser {
	crc, none := transfer.Checksum{Algorithm: transfer.CRC32C, ChunkSize: 8}, transfer.Checksum{ChunkSize: 4}
	packets := func(c transfer.Checksum) (b []byte) {
		for i, text := range []string{"01234567", "89abcdefghij", ""} {
			h := transfer.Header{Offset: []int64{0, 8, 20}[i], Seqno: int64(i), Last: text == "", Sync: i == 1}
			var sums, data []byte
			b, sums, data = transfer.AppendPacket(b, h, int(c.SumsLen(int64(len(text)))), len(text))
			copy(data, text)
			c.Append(sums[:0], data)
		}
		return b
	}
	answer := func(c transfer.Checksum) []byte { return append(transfer.AppendReadAnswer(nil, c, 0), packets(c)...) }
	var ack bytes.Buffer
	_ = transfer.WriteMessage(&ack, &hdfspb.PipelineAck{Seqno: new(int64(7)), Reply: []hdfspb.Status{hdfspb.Status_ERROR}}) // it is whole
	return []fuzzing.Parser{
		{Name: "packets", Try: tryPackets, Seeds: [][]byte{packets(crc)}},
		{Name: "batches", Try: tryBatches, Seeds: [][]byte{packets(crc)}},
		{Name: "message", Try: tryMessage, Seeds: [][]byte{ack.Bytes(), bytes.Repeat([]byte{0x80}, 11)}},
		{Name: "a client's read", Try: tryRead, Seeds: [][]byte{answer(crc), answer(none)}},
	}
}

// failed checks that an error blames the bytes, or their end.
func failed(t *testing.T, err error) bool {
	if err != nil && !errors.Is(err, transfer.ErrMalformed) && !errors.Is(err, io.ErrUnexpectedEOF) && !errors.Is(err, io.EOF) {
		t.Errorf("%v is of no known kind", err)
	}
	return err != nil
}

// tryPackets checks that each packet is just the bytes that it took, and survives another trip.
func tryPackets(t *testing.T, input []byte) {
	var p, written, again transfer.Packet
	for r := bytes.NewReader(input); !failed(t, p.Read(r)); input = input[len(p.Bytes()):] {
		if !bytes.Equal(p.Bytes(), input[:len(input)-r.Len()]) || p.Offset < 0 || p.Offset+int64(len(p.Data)) < 0 {
			t.Fatalf("accepted %+v as %x", p.Header, p.Bytes())
		}
		written.Reset(p.Header, len(p.Sums), len(p.Data))
		copy(written.Sums, p.Sums)
		copy(written.Data, p.Data)
		if err := again.Read(bytes.NewReader(written.Bytes())); err != nil || again.Header != p.Header ||
			!bytes.Equal(slices.Concat(again.Sums, again.Data), slices.Concat(p.Sums, p.Data)) || len(again.Data) != len(p.Data) {
			t.Fatalf("%+v comes back as %+v, %v", p, again, err)
		}
	}
}

// tryBatches checks that packets, and the fault that ends them, are the same in batches as one by one.
func tryBatches(t *testing.T, input []byte) {
	var batch transfer.Batch
	var want transfer.Packet
	together, alone := bytes.NewReader(input), bytes.NewReader(input)
	err := batch.Read(together)
	for ; !failed(t, err); err = batch.Read(together) {
		for _, got := range batch.Packets {
			if err := want.Read(alone); err != nil || got.Header != want.Header || !bytes.Equal(got.Sums, want.Sums) || !bytes.Equal(got.Data, want.Data) {
				t.Fatalf("got %+v, want %+v, %v", got, want, err)
			}
		}
	}
	if wantErr := want.Read(alone); wantErr == nil || wantErr.Error() != err.Error() {
		t.Errorf("got %v, want %v", err, wantErr)
	}
}

// tryMessage checks that it makes no difference how a message is cut up on its way.
func tryMessage(t *testing.T, input []byte) {
	var whole, dripped hdfspb.PipelineAck
	wholeErr := transfer.ReadMessage(bufio.NewReader(bytes.NewReader(input)), &whole)
	drippedErr := transfer.ReadMessage(bufio.NewReader(iotest.OneByteReader(bytes.NewReader(input))), &dripped)
	if failed(t, wholeErr) != failed(t, drippedErr) || !proto.Equal(&whole, &dripped) {
		t.Errorf("got %v, %v at once, and %v, %v by bytes", &whole, wholeErr, &dripped, drippedErr)
	}
}

// tryRead checks that whatever a datanode answers, a client gets the range that it asked for or an error.
func tryRead(t *testing.T, input []byte) {
	const offset, length = 3, 15
	c := blockio.New(blockio.Options{Name: "test", Dial: func(context.Context, string) (net.Conn, error) { return fuzzing.Conn(input), nil }})
	defer c.Close()
	r, err := c.Read(t.Context(), "datanode:9866", blockio.Block{}, offset, length)
	if err != nil {
		return
	}
	defer r.Close()
	if data, err := io.ReadAll(r); len(data) > length || err == nil && len(data) < length {
		t.Errorf("got %q, %v", data, err)
	}
}
