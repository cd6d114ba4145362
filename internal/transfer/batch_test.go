package transfer

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

func TestABatchTakesWhatHasArrivedAndWaitsForNoMore(t *testing.T) {
	a, b, last := packetBytes(Header{Seqno: 1}, "sums", "a"), packetBytes(Header{Seqno: 2}, "sums", "bb"), packetBytes(Header{Seqno: 3, Last: true}, "", "")
	first, second := bytes.NewReader(slices.Concat(a, b, last[:10])), bytes.NewReader(slices.Concat(last[10:], a))
	in := io.MultiReader(first, second)
	var batch Batch
	if err := batch.Read(in); err != nil || len(batch.Packets) != 2 || second.Len() != int(second.Size()) {
		t.Fatalf("got %d packets, %v, and left %d bytes", len(batch.Packets), err, second.Len())
	}
	if !bytes.Equal(batch.Bytes(1), a) || !bytes.Equal(batch.Bytes(2), slices.Concat(a, b)) || string(batch.Packets[1].Data) != "bb" {
		t.Errorf("got %+v", batch.Packets)
	}
	if err := batch.Read(in); err != nil || len(batch.Packets) != 1 || !batch.Packets[0].Last || !bytes.Equal(batch.Rest(), a) {
		t.Errorf("got %+v, %v, and then %x", batch.Packets, err, batch.Rest())
	}
}

func TestBatchesOfAnySizes(t *testing.T) {
	var wire []byte
	for _, size := range slices.Concat(make([]int, 200), slices.Repeat([]int{64_512, 1, 128 << 10}, 9), []int{3 * batchSize, 5}) {
		wire = append(wire, packetBytes(Header{Offset: int64(len(wire))}, "", strings.Repeat("x", size))...)
	}
	for _, in := range []io.Reader{bytes.NewReader(wire), iotest.HalfReader(bytes.NewReader(wire))} {
		var batch Batch
		var got []byte
		err := batch.Read(in)
		for ; err == nil; err = batch.Read(in) {
			if batch.Packets[0].Offset != int64(len(got)) || len(batch.Packets) > maxBatch {
				t.Fatalf("at %d come %d packets, from %+v", len(got), len(batch.Packets), batch.Packets[0].Header)
			}
			got = append(got, batch.Bytes(len(batch.Packets))...)
		}
		if !bytes.Equal(got, wire) || !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("got %d bytes of %d, and %v", len(got), len(wire), err)
		}
	}
}
