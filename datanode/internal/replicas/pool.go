package replicas

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"slices"
	"sync"

	"herdfs/datanode/internal/growing"
	"herdfs/datanode/internal/volume"
	"herdfs/internal/blocklist"
	"herdfs/internal/panics"
)

// Pool is the replicas of one block pool: at most one of each block.
type Pool struct {
	store    *Store
	ns       volume.Namespace
	shares   growing.List[share] // by volume
	observer Observer

	// A block's stripe is held while its files are made, opened, moved or
	// removed, so whoever holds it finds them where the block's entry says.
	stripes [256]sync.Mutex

	hashOnce sync.Once

	// mu guards the index and the maps. It is taken after a stripe, and never held over I/O.
	mu    sync.Mutex
	index *index
	open  map[int64]*progress // of the replicas in state BeingWritten
	// recoveries has the id of the block recovery that holds a replica. As in
	// Hadoop, the replica is read and reported in the state that it had before.
	recoveries map[int64]int64
	readers    map[int64][]*Reader
	loans      map[int64]map[Borrower]struct{}
	seconds    map[int64][]holding // on disk, and not served
}

// share is a pool's part of one volume.
type share struct {
	slice    *volume.Slice // nil if the pool could not be attached
	suspects *Suspects
}

func (p *Pool) addShare(slice *volume.Slice) {
	p.shares.Add(share{slice, &Suspects{added: make(chan struct{}, 1)}})
}

// sliceOf returns the slice that holds a replica, whether or not it still works.
func (p *Pool) sliceOf(volume uint16) *volume.Slice { return p.shares.All()[volume].slice }

// holding is all that the pool knows of one replica.
type holding struct {
	entry
	id       int64
	progress *progress // nil unless it is being written
	recovery int64     // zero unless it is under recovery
}

func (h holding) replica() blocklist.Replica { return h.entry.replica(h.id) }

// extent returns how far the replica has got. Its tailSum is set only if the
// replica is being written.
func (h holding) extent() extent {
	if h.progress != nil {
		return h.progress.get()
	}
	return extent{length: h.length, visible: h.length}
}

// seize stops the replica's writer, if it has one, which makes its length final.
func (h *holding) seize() {
	if h.progress != nil {
		h.progress.revoke()
		h.length = h.progress.get().length
	}
}

// Namespace returns the pool's owner.
func (p *Pool) Namespace() volume.Namespace { return p.ns }

// Slices yields the pool's share of each working volume, with the volume's number.
func (p *Pool) Slices() iter.Seq2[int, *volume.Slice] {
	return func(yield func(int, *volume.Slice) bool) {
		for i := range p.shares.All() {
			if slice := p.Slice(i); slice != nil && !yield(i, slice) {
				return
			}
		}
	}
}

// Slice returns the pool's share of a volume, or nil if that does not work.
func (p *Pool) Slice(volume int) *volume.Slice {
	if slice := p.sliceOf(uint16(volume)); slice != nil && !slice.Volume.Failed() {
		return slice
	}
	return nil
}

// Delete removes the replica of a block, if it has the given stamp; a writer of
// it then fails. If there was no replica its deletion is observed all the same,
// unless quiet: a namenode that believes in one waits to hear it is gone.
func (p *Pool) Delete(id, stamp int64, haste Haste) error {
	defer p.lockBlock(id).Unlock()
	h, ok := p.lookup(id)
	if ok {
		if h.stamp != stamp {
			return fmt.Errorf("the replica of block %d has generation stamp %d, not %d", id, h.stamp, stamp)
		}
		p.dropSeconds(id)
		return p.discard(h, haste)
	}
	if haste != Quiet {
		p.disown(id, stamp)
	}
	return nil
}

// disown has it observed that no volume holds a block. The caller holds its stripe.
func (p *Pool) disown(id, stamp int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for i := range p.shares.All() {
		p.observer.Changed(Change{Volume: i, Replica: blocklist.Replica{ID: id, Stamp: stamp}, Deleted: true})
	}
}

// discard removes a replica. The caller holds its stripe.
func (p *Pool) discard(h holding, haste Haste) error {
	if h.progress != nil {
		h.progress.revoke()
	}
	if err := p.sliceOf(h.volume).Remove(h.replica()); err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.forget(h.id)
	p.observer.Changed(Change{Volume: int(h.volume), Replica: h.replica(), Deleted: true, Haste: haste})
	return nil
}

// locked calls work with mu held.
func (p *Pool) locked(work func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	work()
}

// forget is called with mu held.
func (p *Pool) forget(id int64) {
	p.outdateReaders(id)
	p.index.delete(id)
	delete(p.open, id)
	delete(p.recoveries, id)
}

func (p *Pool) lockBlock(id int64) *sync.Mutex {
	stripe := &p.stripes[uint64(id)%uint64(len(p.stripes))]
	stripe.Lock()
	return stripe
}

func (p *Pool) lookup(id int64) (h holding, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	e, ok := p.index.get(id)
	if !ok || p.Slice(int(e.volume)) == nil {
		return holding{id: id}, false
	}
	return holding{entry: e, id: id, progress: p.open[id], recovery: p.recoveries[id]}, true
}

// find returns the replica of a block. One newer than stamp will do, since the
// caller may have looked the block up before a recovery; an older one missed that
// recovery. It does not count as not found, which would pass for an empty block.
func (p *Pool) find(id, stamp int64) (holding, error) {
	h, ok := p.lookup(id)
	switch {
	case !ok:
		return h, fmt.Errorf("%w: block %d of pool %q", ErrNotFound, id, p.ns.PoolID)
	case h.stamp < stamp:
		return h, fmt.Errorf("block %d has generation stamp %d here, older than %d", id, h.stamp, stamp)
	default:
		return h, nil
	}
}

// put records a replica's new state, which is observed. The caller holds its stripe.
func (p *Pool) put(h holding, haste Haste) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.record(h, Change{Haste: haste}) // If it does not, it is as if the volume had failed a moment later.
}

// record is [Pool.put] with mu held, and completes c. It does nothing, and returns
// false, if the replica's volume has failed.
func (p *Pool) record(h holding, c Change) bool {
	if p.Slice(int(h.volume)) == nil {
		return false
	}
	p.outdateReaders(h.id)
	p.index.set(h.id, h.entry)
	setOrDelete(p.open, h.id, h.progress)
	setOrDelete(p.recoveries, h.id, h.recovery)
	c.Volume, c.Replica = int(h.volume), h.replica()
	p.observer.Changed(c)
	return true
}

// hold records which block recovery has a replica, if any. No report tells of that.
// The caller holds its stripe.
func (p *Pool) hold(id, recovery int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	setOrDelete(p.recoveries, id, recovery)
}

// setOrDelete keeps zero values out of m.
func setOrDelete[V comparable](m map[int64]V, id int64, v V) {
	var zero V
	if v == zero {
		delete(m, id)
	} else {
		m[id] = v
	}
}

// move renames a replica's files to suit its next state, and records that. The
// caller holds its stripe.
func (p *Pool) move(from, to holding) error {
	p.dropSeconds(from.id)
	if err := p.sliceOf(from.volume).Move(from.replica(), to.replica()); err != nil {
		return err
	}
	p.put(to, hasteOf(to.state))
	return nil
}

// load scans all the volumes at once.
func (p *Pool) load(ctx context.Context) error {
	group, scanning := panics.WithContext(ctx)
	seconds := make([][]holding, len(p.shares.All())) // by the volume whose scan met them
	for i, slice := range p.Slices() {
		log := p.logOn(slice.Volume)
		group.Go(func() error {
			err := slice.Scan(scanning, log, func(r blocklist.Replica) {
				if worse, seen := p.adopt(r.ID, entry{length: r.Length, stamp: r.Stamp, volume: uint16(i), state: r.State}); seen {
					seconds[i] = append(seconds[i], holding{id: r.ID, entry: worse})
				}
			})
			return p.store.tolerate(i, err)
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	for _, second := range slices.Concat(seconds...) {
		if err := p.settleSecond(ctx, second); err != nil {
			return err
		}
	}
	return nil
}

// adopt records a replica found on disk. Of two of a block it keeps the newer, then the
// longer, then the finalized, and returns the other.
func (p *Pool) adopt(id int64, e entry) (worse entry, seen bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	old, seen := p.index.get(id)
	better := cmp.Or(
		cmp.Compare(e.stamp, old.stamp), cmp.Compare(e.length, old.length),
		cmp.Compare(old.state, e.state), cmp.Compare(old.volume, e.volume)) > 0
	if seen && !better {
		return e, true
	}
	p.index.set(id, e)
	return old, seen
}
