// Package blocklist encodes the replicas of one storage for a full block
// report, in both of Hadoop's forms.
//
// The long form is a list of integers: the counts of finalized and of other
// replicas, a triple (id, length, stamp) for each finalized one, a triple of
// -1, and then (id, length, stamp, state) for each of the rest. The buffer form
// is four varints a replica, cut at any byte into buffers. Neither is sorted.
package blocklist

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"

	"herdfs/internal/hdfspb"
)

// BufferCapability is the bit of NamespaceInfo.Capabilities by which a namenode
// says that it reads the buffer form.
const BufferCapability uint64 = 1

// State is the stage of a replica's life. The values are those on the wire.
type State uint8

// The states of a replica.
const (
	Finalized       State = iota // complete and closed
	BeingWritten                 // open in a client's pipeline
	WaitingRecovery              // was being written when its datanode stopped
	UnderRecovery                // taking part in block recovery
	Temporary                    // a copy still arriving from another datanode
)

func (s State) String() string {
	names := [...]string{"finalized", "being written", "waiting for recovery", "under recovery", "temporary"}
	if int(s) < len(names) {
		return names[s]
	}
	return fmt.Sprintf("state %d", s)
}

// Replica is one datanode's copy of a block.
type Replica struct {
	ID     int64
	Length int64
	Stamp  int64 // the generation stamp
	State  State
}

// ErrMalformed is wrapped by every error of [Decode].
var ErrMalformed = errors.New("malformed block report")

const (
	bufferSize = 64 << 10
	separator  = ^uint64(0)

	// The buffer form keeps the remaining bits of these fields for future use.
	lengthMask = 1<<48 - 1
	stateMask  = 1<<4 - 1
)

// EncodeBuffers returns a report in the buffer form.
func EncodeBuffers(storage *hdfspb.DatanodeStorage, replicas []Replica) *hdfspb.StorageBlockReport {
	var b []byte
	for _, r := range replicas {
		b = protowire.AppendVarint(b, protowire.EncodeZigZag(r.ID))
		b = protowire.AppendVarint(b, uint64(r.Length))
		b = protowire.AppendVarint(b, uint64(r.Stamp))
		b = protowire.AppendVarint(b, uint64(r.State))
	}
	return &hdfspb.StorageBlockReport{
		Storage:        storage,
		NumberOfBlocks: new(uint64(len(replicas))),
		BlocksBuffers:  slices.Collect(slices.Chunk(b, bufferSize)),
	}
}

// EncodeLongs returns a report in the long form, which every namenode reads.
func EncodeLongs(storage *hdfspb.DatanodeStorage, replicas []Replica) *hdfspb.StorageBlockReport {
	longs := make([]uint64, 2, 5+3*len(replicas))
	var rest []uint64
	for _, r := range replicas {
		if r.State == Finalized {
			longs[0]++
			longs = append(longs, uint64(r.ID), uint64(r.Length), uint64(r.Stamp))
		} else {
			longs[1]++
			rest = append(rest, uint64(r.ID), uint64(r.Length), uint64(r.Stamp), uint64(r.State))
		}
	}
	longs = append(longs, separator, separator, separator)
	return &hdfspb.StorageBlockReport{Storage: storage, Blocks: append(longs, rest...)}
}

// Decode returns the replicas of a report in either form. A report whose counts
// disagree with its contents is refused whole, since a replica missing from a
// report is taken to be lost.
func Decode(report *hdfspb.StorageBlockReport) ([]Replica, error) {
	var replicas []Replica
	var err error
	switch buffered := report.NumberOfBlocks != nil || len(report.BlocksBuffers) > 0; {
	case buffered && len(report.Blocks) > 0:
		err = errors.New("it is in both forms at once")
	case buffered:
		replicas, err = decodeBuffers(report.GetNumberOfBlocks(), bytes.Join(report.BlocksBuffers, nil))
	case len(report.Blocks) > 0:
		replicas, err = decodeLongs(report.Blocks)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return replicas, nil
}

func decodeBuffers(count uint64, b []byte) ([]Replica, error) {
	var f [4]uint64
	if count > uint64(len(b)/len(f)) {
		return nil, fmt.Errorf("%d replicas cannot fit in %d bytes", count, len(b))
	}
	replicas := make([]Replica, count)
	for i := range replicas {
		for j := range f {
			v, n := protowire.ConsumeVarint(b)
			if n < 0 {
				return nil, fmt.Errorf("replica %d of %d: %w", i+1, count, protowire.ParseError(n))
			}
			f[j], b = v, b[n:]
		}
		var err error
		if replicas[i], err = newReplica(protowire.DecodeZigZag(f[0]), f[1]&lengthMask, f[2], f[3]&stateMask); err != nil {
			return nil, err
		}
	}
	if len(b) > 0 {
		return nil, fmt.Errorf("%d bytes follow the last of %d replicas", len(b), count)
	}
	return replicas, nil
}

func decodeLongs(longs []uint64) ([]Replica, error) {
	if len(longs) < 2 {
		return nil, errors.New("its counts are cut short")
	}
	finalized, other, longs := longs[0], longs[1], longs[2:]
	n := uint64(len(longs))
	// Hadoop reads the separator only on its way to an unfinished replica.
	fits := n == 3*finalized+3+4*other || other == 0 && n == 3*finalized
	if finalized > n || other > n || !fits {
		return nil, fmt.Errorf("%d finalized and %d other replicas do not make %d values", finalized, other, n)
	}
	head, tail := longs[:3*finalized], longs[3*finalized:]
	if len(tail) > 0 {
		if !slices.Equal(tail[:3], []uint64{separator, separator, separator}) {
			return nil, errors.New("no separator follows the finalized replicas")
		}
		tail = tail[3:]
	}

	replicas := make([]Replica, 0, finalized+other)
	for len(head)+len(tail) > 0 {
		var f [4]uint64 // a triple leaves the state zero, which is Finalized
		if len(head) > 0 {
			head = head[copy(f[:3], head):]
		} else {
			tail = tail[copy(f[:], tail):]
		}
		r, err := newReplica(int64(f[0]), f[1], f[2], f[3])
		if err != nil {
			return nil, err
		}
		replicas = append(replicas, r)
	}
	return replicas, nil
}

func newReplica(id int64, length, stamp, state uint64) (Replica, error) {
	if state > uint64(Temporary) {
		return Replica{}, fmt.Errorf("block %d is in the unknown state %d", id, state)
	}
	if int64(length) < 0 {
		return Replica{}, fmt.Errorf("block %d has the negative length %d", id, int64(length))
	}
	return Replica{ID: id, Length: int64(length), Stamp: int64(stamp), State: State(state)}, nil
}
