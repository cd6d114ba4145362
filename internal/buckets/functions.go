package buckets

import (
	"crypto/sha1"
	"crypto/sha256"
	"crypto/subtle"
)

// A function is added by giving it a name in one of these tables. Stores record the
// names, so what a name computes never changes.
var (
	assignments = map[string]assignment{
		"modulo": func(id uint64) uint64 { return id },
		// For ids that come in strides. This is the high half of Fibonacci hashing.
		"scatter": func(id uint64) uint64 { return id * 0x9e3779b97f4a7c15 >> 32 },
	}
	hashes = map[string]hash{
		"sha1": func(r record) Sum { return sha1.Sum(r[:]) },
		"sha256": func(r record) Sum {
			whole := sha256.Sum256(r[:])
			return Sum(whole[:SumSize])
		},
	}
	combiners = map[string]combiner{
		"xor": {add: xor, remove: xor},
		"sum": {add: plus, remove: minus},
	}
)

// SumSize is the length of a [Sum].
const SumSize = 20

// A Sum is the hash of a replica or of a bucket. An empty bucket's is zero.
type Sum [SumSize]byte

// An assignment maps a block's id to a number, whose remainder is the bucket.
type assignment func(id uint64) uint64

type hash func(record) Sum

// A combiner is the operation of a commutative group whose identity is zero, and its
// inverse. So a bucket's hash does not depend on how it came by its replicas.
type combiner struct {
	add, remove func(bucket, replica Sum) Sum
}

func xor(a, b Sum) Sum {
	subtle.XORBytes(a[:], a[:], b[:])
	return a
}

// plus adds big-endian numbers, and drops the last carry.
func plus(a, b Sum) Sum {
	carry := 0
	for i := SumSize - 1; i >= 0; i-- {
		carry += int(a[i]) + int(b[i])
		a[i], carry = byte(carry), carry>>8
	}
	return a
}

func minus(a, b Sum) Sum {
	borrow := 0
	for i := SumSize - 1; i >= 0; i-- {
		borrow += int(a[i]) - int(b[i])
		a[i], borrow = byte(borrow), borrow>>8
	}
	return a
}
