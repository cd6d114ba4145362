package heft

import (
	"bytes"
	"math"
	"runtime"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"herdfs/internal/hdfspb"
)

func liveBytes() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func TestTheEstimateIsNearWhatDecodingTakes(t *testing.T) {
	const n = 50_000
	change := &hdfspb.ReceivedDeletedBlockInfo{Block: &hdfspb.Block{BlockId: new(uint64(1 << 30)), GenStamp: new(uint64(1001)), NumBytes: new(uint64(1))}}
	for name, m := range map[string]proto.Message{
		"empty messages":  &hdfspb.AddBlockRequest{ExcludeNodes: slices.Repeat([]*hdfspb.DatanodeInfo{{}}, n)},
		"nested messages": &hdfspb.StorageReceivedDeletedBlocks{Blocks: slices.Repeat([]*hdfspb.ReceivedDeletedBlockInfo{change}, n)},
		"strings":         &hdfspb.ConcatRequest{Srcs: make([]string, n)},
		"packed numbers":  &hdfspb.StorageBlockReport{Blocks: slices.Repeat([]uint64{1, 1 << 40}, n)},
	} {
		b, _ := proto.MarshalOptions{AllowPartial: true}.Marshal(m)
		decoded, before := m.ProtoReflect().New().Interface(), liveBytes()
		if err := (proto.UnmarshalOptions{AllowPartial: true}).Unmarshal(b, decoded); err != nil {
			t.Fatal(err)
		}
		took := liveBytes() - before
		if got := Of(b, decoded, math.MaxInt); got < took/2 || got > 3*took {
			t.Errorf("%s take %d bytes, and the estimate is %d", name, took, got)
		}
		runtime.KeepAlive(m)
	}
}

func TestWeighingStops(t *testing.T) {
	nodes := bytes.Repeat([]byte{4<<3 | 2, 0}, Slight)
	if got := Of(nodes, new(hdfspb.AddBlockRequest), 10_000); got <= 10_000 || got > 11_000 {
		t.Errorf("with a limit of 10,000 it counted %d", got)
	}
	if got := Of(append([]byte{0}, nodes...), new(hdfspb.AddBlockRequest), math.MaxInt); got != 0 {
		t.Errorf("past what is malformed it counted %d", got)
	}
}
