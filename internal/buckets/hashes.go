package buckets

import (
	"fmt"

	"herdfs/internal/blocklist"
)

// Hashes holds the hash of each bucket of one storage. It is not safe for concurrent use.
type Hashes struct {
	scheme *Scheme
	sums   []Sum
}

// NewHashes returns the hashes of an empty storage.
func (s *Scheme) NewHashes() *Hashes {
	return &Hashes{scheme: s, sums: make([]Sum, s.Buckets())}
}

// Add counts a replica in. A temporary one is in no report, so it is passed over.
func (h *Hashes) Add(r blocklist.Replica) {
	if r.State != blocklist.Temporary {
		sum := &h.sums[h.scheme.Bucket(r.ID)]
		*sum = h.scheme.Add(*sum, r)
	}
}

// Remove counts out a replica, which must be as it was added but for the length of one
// that is not finalized. To change a replica, remove the old and add the new.
func (h *Hashes) Remove(r blocklist.Replica) {
	if r.State != blocklist.Temporary {
		sum := &h.sums[h.scheme.Bucket(r.ID)]
		*sum = h.scheme.Remove(*sum, r)
	}
}

// Sum returns the hash of a bucket.
func (h *Hashes) Sum(bucket int) Sum { return h.sums[bucket] }

// Pack returns a copy of the hashes, end to end.
func (h *Hashes) Pack() []byte {
	packed := make([]byte, 0, len(h.sums)*SumSize)
	for i := range h.sums {
		packed = append(packed, h.sums[i][:]...)
	}
	return packed
}

// Unpack undoes [Hashes.Pack].
func (s *Scheme) Unpack(packed []byte) (*Hashes, error) {
	if len(packed) != s.Buckets()*SumSize {
		return nil, fmt.Errorf("%d bytes are not the hashes of %d buckets", len(packed), s.Buckets())
	}
	h := s.NewHashes()
	for i := range h.sums {
		h.sums[i] = Sum(packed[i*SumSize:])
	}
	return h, nil
}
