package blocklist

import (
	"cmp"
	"errors"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/fuzzing"
	"herdfs/internal/hdfspb"
)

func FuzzBlockLists(f *testing.F) { fuzzing.Run(f, parsers()) }

func TestLengthsThatLie(t *testing.T) { fuzzing.Lie(t, parsers()) }

func parsers() []fuzzing.Parser {
	replicas := []Replica{{ID: 1 << 30, Length: 300, Stamp: 1001}, {ID: -2, Length: 3, Stamp: 4, State: BeingWritten}}
	wire := func(report *hdfspb.StorageBlockReport) [][]byte {
		b, _ := proto.MarshalOptions{AllowPartial: true}.Marshal(report) // it may lack its storage
		return [][]byte{b}
	}
	return []fuzzing.Parser{
		{Name: "buffers", Try: tryMessage, Seeds: wire(EncodeBuffers(nil, replicas))},
		{Name: "longs", Try: tryMessage, Seeds: append(wire(EncodeLongs(nil, replicas)), []byte("\x22\x00\x10X"))}, // the last is of both forms
		{Name: "buffers with their count", Try: tryBuffers, Seeds: EncodeBuffers(nil, replicas).BlocksBuffers},
		{Name: "small longs", Try: trySmallLongs, Seeds: fuzzing.Seeds("\x01\x01\x07\x08\x09\xff\xff\xff\x03\x04\x05\x01")},
	}
}

func tryMessage(t *testing.T, input []byte) {
	var report hdfspb.StorageBlockReport
	if (proto.UnmarshalOptions{AllowPartial: true}).Unmarshal(input, &report) == nil {
		tryReport(t, &report)
	}
}

// tryBuffers states the count that the varints come to, and cuts them in the middle of one.
func tryBuffers(t *testing.T, input []byte) {
	var varints uint64
	for _, b := range input {
		varints += uint64(^b >> 7)
	}
	tryReport(t, &hdfspb.StorageBlockReport{NumberOfBlocks: new(varints / 4), BlocksBuffers: slices.Collect(slices.Chunk(input, 7))})
}

// trySmallLongs makes a value of each byte, so that counts and separators are easy to come by.
func trySmallLongs(t *testing.T, input []byte) {
	var report hdfspb.StorageBlockReport
	for _, b := range input {
		report.Blocks = append(report.Blocks, uint64(int8(b)))
	}
	tryReport(t, &report)
}

// tryReport checks that a report is refused whole, or has all that it counts and survives another trip.
func tryReport(t *testing.T, report *hdfspb.StorageBlockReport) {
	replicas, err := Decode(report)
	if err != nil {
		if !errors.Is(err, ErrMalformed) || replicas != nil {
			t.Errorf("got %v with %v", replicas, err)
		}
		return
	}
	stated, encode := report.GetNumberOfBlocks(), EncodeBuffers
	if len(report.Blocks) > 0 {
		stated, encode = report.Blocks[0]+report.Blocks[1], EncodeLongs
		slices.SortStableFunc(replicas, func(a, b Replica) int { return cmp.Compare(min(a.State, BeingWritten), min(b.State, BeingWritten)) })
	}
	if uint64(len(replicas)) != stated || slices.ContainsFunc(replicas, func(r Replica) bool { return r.Length < 0 || r.State > Temporary }) {
		t.Errorf("a report of %d replicas gives %v", stated, replicas)
	}
	if again, err := Decode(encode(nil, replicas)); err != nil || !slices.Equal(again, replicas) {
		t.Errorf("%v comes back as %v, %v", replicas, again, err)
	}
}
