package replicas

import (
	"iter"

	"herdfs/datanode/internal/volume"
	"herdfs/internal/blocklist"
	"herdfs/internal/buckets"
)

// UseScheme has the pool keep bucket hashes from now on, and reports whether it
// does so by this scheme: the first is final. That one call hashes every replica,
// while writers carry on.
func (p *Pool) UseScheme(scheme *buckets.Scheme) bool {
	p.hashOnce.Do(func() {
		then, hashed := p.Snapshot(nil).index, newIndex(scheme)
		for r := range then.all() {
			hashed.set(r.id, r.entry)
		}
		p.mu.Lock()
		defer p.mu.Unlock()
		hashed.catchUp(then, p.index)
		p.index = hashed
	})
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.index.scheme.Spec() == scheme.Spec()
}

// Hashes returns the packed hashes of each volume, by the scheme in use. It calls
// instant as [Pool.Snapshot] does.
func (p *Pool) Hashes(instant func()) (byVolume [][]byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	instant()
	p.index.cover(len(p.shares.All()))
	for _, hashes := range p.index.hashes {
		byVolume = append(byVolume, hashes.Pack())
	}
	return byVolume
}

// Snapshot is a pool's replicas at one instant.
type Snapshot struct {
	index   *index
	lengths map[int64]int64 // of the replicas being written
}

// Snapshot copies no replica, and so holds up no writer. It calls instant, unless
// that is nil, after every change that the result reflects has been observed and
// before any other is. Instant is bound as an [Observer] is.
func (p *Pool) Snapshot(instant func()) Snapshot {
	p.mu.Lock()
	defer p.mu.Unlock()
	if instant != nil {
		instant()
	}
	s := Snapshot{index: p.index.lend(), lengths: make(map[int64]int64, len(p.open))}
	for id, progress := range p.open {
		s.lengths[id] = progress.get().length
	}
	return s
}

// Volume yields the replicas on a volume.
func (s Snapshot) Volume(volume int) iter.Seq[blocklist.Replica] { return s.on(volume, s.index.all()) }

// Bucket yields those of them in one bucket of the scheme in use, and reads no other.
func (s Snapshot) Bucket(volume, bucket int) iter.Seq[blocklist.Replica] {
	return s.on(volume, s.index.bucket(bucket))
}

func (s Snapshot) on(volume int, rows iter.Seq[row]) iter.Seq[blocklist.Replica] {
	return func(yield func(blocklist.Replica) bool) {
		for r := range rows {
			if r.state == blocklist.BeingWritten {
				r.length = s.lengths[r.id]
			}
			if int(r.volume) == volume && !yield(r.replica(r.id)) {
				return
			}
		}
	}
}

// CountByVolume returns how many replicas each volume has, of all pools.
func (s *Store) CountByVolume() map[*volume.Volume]int64 {
	counts := map[*volume.Volume]int64{}
	for _, p := range s.Pools() {
		p.locked(func() {
			for number, size := range p.index.sizes {
				counts[p.sliceOf(number).Volume] += size
			}
		})
	}
	return counts
}
