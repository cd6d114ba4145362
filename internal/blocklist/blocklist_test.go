package blocklist

import (
	"errors"
	"math"
	"slices"
	"testing"

	"herdfs/internal/hdfspb"
)

func TestRoundTrip(t *testing.T) {
	var many []Replica
	for i := range int64(20_000) { // several buffers
		many = append(many, Replica{ID: 1<<30 + i, Length: i << 20, Stamp: 1000 + i})
	}
	many = append(many,
		Replica{ID: math.MinInt64, Length: 7, Stamp: math.MaxInt64, State: BeingWritten},
		Replica{ID: 5, Stamp: 1, State: WaitingRecovery})
	for _, want := range [][]Replica{nil, many} {
		for form, report := range map[string]*hdfspb.StorageBlockReport{
			"buffers": EncodeBuffers(nil, want),
			"longs":   EncodeLongs(nil, want),
		} {
			if got, err := Decode(report); err != nil || !slices.Equal(got, want) {
				t.Errorf("%s: decoded %d of %d replicas, error %v", form, len(got), len(want), err)
			}
		}
	}
}

func TestWireForms(t *testing.T) {
	replicas := []Replica{{ID: -2, Length: 3, Stamp: 4, State: BeingWritten}, {ID: 1, Length: 300, Stamp: 5}}
	if got, want := EncodeBuffers(nil, replicas).BlocksBuffers[0], []byte{3, 3, 4, 1, 2, 0xac, 2, 5, 0}; !slices.Equal(got, want) {
		t.Errorf("buffer = %v, want %v", got, want)
	}
	want := []uint64{1, 1, 1, 300, 5, separator, separator, separator, math.MaxUint64 - 1, 3, 4, 1}
	if got := EncodeLongs(nil, replicas).Blocks; !slices.Equal(got, want) {
		t.Errorf("longs = %v, want %v", got, want)
	}
}

func TestMalformed(t *testing.T) {
	buffers := func(count uint64, b ...byte) *hdfspb.StorageBlockReport {
		return &hdfspb.StorageBlockReport{NumberOfBlocks: &count, BlocksBuffers: [][]byte{b}}
	}
	for name, report := range map[string]*hdfspb.StorageBlockReport{
		"huge count":      buffers(1<<60, 2, 1, 1, 0),
		"cut varint":      buffers(1, 2, 1, 1, 0x80),
		"trailing bytes":  buffers(1, 2, 1, 1, 0, 9),
		"unknown state":   buffers(1, 2, 1, 1, 9),
		"no count":        {BlocksBuffers: [][]byte{{2, 1, 1, 0}}},
		"both forms":      {NumberOfBlocks: new(uint64(0)), Blocks: []uint64{0, 0}},
		"both, uncounted": {BlocksBuffers: [][]byte{{}}, Blocks: []uint64{1, 0, 1, 1, 1}},
		"one value":       {Blocks: []uint64{0}},
		"too few values":  {Blocks: []uint64{2, 0, 1, 1, 1}},
		"count overflows": {Blocks: []uint64{0, 1 << 62, separator, separator, separator}},
		"no separator":    {Blocks: []uint64{0, 1, 0, 0, 0, 1, 1, 1, 1}},
		"negative length": {Blocks: []uint64{1, 0, 1, separator, 1}},
	} {
		if got, err := Decode(report); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}
