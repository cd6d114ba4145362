// Package buckets sums up a storage's replicas in a few hashes, so that a datanode
// and a namenode can find where they disagree without listing the rest.
//
// A [Scheme] puts each replica in a bucket, hashes it, and combines the hashes in a
// bucket so that one can be taken out again. A change to a replica thus costs two
// hashes, however many the storage holds.
//
// hdfspb/hashreport.proto gives the protocol by which the two sides compare them.
package buckets

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"herdfs/internal/blocklist"
	"herdfs/internal/hdfspb"
)

const (
	// Capability is the bit of NamespaceInfo.Capabilities by which a namenode says that
	// it takes hash reports. Apache numbers its own from the lowest.
	Capability uint64 = 1 << 62

	// MaxBuckets keeps the hashes of a hundred storages within one call.
	MaxBuckets = 1 << 14

	// ReplicasPerCall bounds a bucketReport call, unless it has a single bucket.
	ReplicasPerCall = 1 << 15
)

// ErrUnknownScheme is wrapped by every error of [New].
var ErrUnknownScheme = errors.New("unknown bucket scheme")

// A Spec names a [Scheme], so that two processes can agree on it.
type Spec struct {
	Buckets                    int
	Assignment, Hash, Combiner string
}

// Default makes a report of 20,000 bytes.
var Default = Spec{Buckets: 1000, Assignment: "modulo", Hash: "sha1", Combiner: "xor"}

// SpecOf returns the spec in a message.
func SpecOf(m *hdfspb.BucketScheme) Spec {
	return Spec{Buckets: int(m.GetBuckets()), Assignment: m.GetAssignment(), Hash: m.GetHash(), Combiner: m.GetCombiner()}
}

// Message returns the spec as it crosses the wire.
func (s Spec) Message() *hdfspb.BucketScheme {
	return &hdfspb.BucketScheme{Buckets: new(uint32(s.Buckets)), Assignment: &s.Assignment, Hash: &s.Hash, Combiner: &s.Combiner}
}

func (s Spec) String() string {
	return fmt.Sprintf("%d buckets by %s, %s, %s", s.Buckets, s.Assignment, s.Hash, s.Combiner)
}

// A Scheme is a number of buckets and the three functions. It is safe for concurrent use.
type Scheme struct {
	spec     Spec
	assign   assignment
	hash     hash
	combiner combiner
}

// New returns the scheme that spec names.
func New(spec Spec) (*Scheme, error) {
	if spec.Buckets < 1 || spec.Buckets > MaxBuckets {
		return nil, fmt.Errorf("%w: it has %d buckets, and must have from 1 to %d", ErrUnknownScheme, spec.Buckets, MaxBuckets)
	}
	s := &Scheme{spec: spec}
	var err error
	if s.assign, err = find("assignment", assignments, spec.Assignment); err != nil {
		return nil, err
	}
	if s.hash, err = find("hash", hashes, spec.Hash); err != nil {
		return nil, err
	}
	if s.combiner, err = find("combiner", combiners, spec.Combiner); err != nil {
		return nil, err
	}
	return s, nil
}

func find[F assignment | hash | combiner](kind string, known map[string]F, name string) (F, error) {
	f, ok := known[name]
	if !ok {
		return f, fmt.Errorf("%w: its %s is %q, and must be one of %s",
			ErrUnknownScheme, kind, name, strings.Join(slices.Sorted(maps.Keys(known)), ", "))
	}
	return f, nil
}

// Spec returns the scheme's name.
func (s *Scheme) Spec() Spec { return s.spec }

// Buckets returns the number of buckets, which are numbered from 0.
func (s *Scheme) Buckets() int { return s.spec.Buckets }

// Bucket returns the bucket of a block's replicas.
func (s *Scheme) Bucket(blockID int64) int {
	return int(s.assign(uint64(blockID)) % uint64(s.spec.Buckets))
}

// Add returns a bucket's hash once r has joined it.
func (s *Scheme) Add(sum Sum, r blocklist.Replica) Sum {
	return s.combiner.add(sum, s.hash(recordOf(r)))
}

// Remove undoes [Scheme.Add].
func (s *Scheme) Remove(sum Sum, r blocklist.Replica) Sum {
	return s.combiner.remove(sum, s.hash(recordOf(r)))
}

// A record is what is hashed of a replica: its id, length and stamp in eight bytes
// each, big-endian, and its state in one.
type record [25]byte

// recordOf gives a replica that is not finalized the length 0. No report tells of each
// write, so its bucket would otherwise differ for as long as it was open.
func recordOf(r blocklist.Replica) (b record) {
	binary.BigEndian.PutUint64(b[0:], uint64(r.ID))
	if r.State == blocklist.Finalized {
		binary.BigEndian.PutUint64(b[8:], uint64(r.Length))
	}
	binary.BigEndian.PutUint64(b[16:], uint64(r.Stamp))
	b[24] = byte(r.State)
	return b
}
