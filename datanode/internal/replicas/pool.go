package replicas

import (
	"cmp"
	"context"
	"fmt"
	"sync"

	"github.com/sirupsen/logrus"
	"golang.org/x/sync/errgroup"

	"herdfs/datanode/internal/volume"
	"herdfs/internal/blocklist"
)

// Pool is the replicas of one block pool: at most one of each block.
type Pool struct {
	store   *Store
	ns      volume.Namespace
	slices  []*volume.Slice // one for each volume, in the store's order
	observe func(Change)

	// A block's stripe is held while its files are made, opened, moved or
	// removed, so whoever holds it finds them where the block's entry says.
	stripes [256]sync.Mutex

	// mu guards the maps. It is taken after a stripe, and never held over I/O.
	mu       sync.Mutex
	replicas map[int64]entry
	open     map[int64]*progress // of the replicas in state BeingWritten
}

// entry is all that a replica costs in memory. It holds no pointer, so the
// garbage collector skips the map; paths follow from the id, stamp and state.
type entry struct {
	length int64 // out of date while the replica is being written
	stamp  int64
	volume uint16
	state  blocklist.State
}

func (e entry) replica(id int64) blocklist.Replica {
	return blocklist.Replica{ID: id, Length: e.length, Stamp: e.stamp, State: e.state}
}

// Change says that a replica was created, finalized or deleted.
type Change struct {
	Volume  int // an index into [Pool.Slices]
	Replica blocklist.Replica
	Deleted bool
}

// Namespace returns the pool's owner.
func (p *Pool) Namespace() volume.Namespace { return p.ns }

// Slices returns the pool's share of each volume, for measuring.
func (p *Pool) Slices() []*volume.Slice { return p.slices }

// Snapshot returns the replicas on each of [Pool.Slices] at one instant: it
// reflects exactly the changes observed before it.
func (p *Pool) Snapshot() [][]blocklist.Replica {
	byVolume := make([][]blocklist.Replica, len(p.slices))
	p.mu.Lock()
	defer p.mu.Unlock()
	for id, e := range p.replicas {
		if e.state == blocklist.BeingWritten {
			e.length = p.open[id].get().length
		}
		byVolume[e.volume] = append(byVolume[e.volume], e.replica(id))
	}
	return byVolume
}

// Delete removes the replica of a block, if it has the given stamp; a writer of
// it then fails. With notify the deletion is observed, and on every volume if
// there was no replica: a namenode that believes in one waits to hear it is gone.
func (p *Pool) Delete(id, stamp int64, notify bool) error {
	defer p.lockBlock(id).Unlock()
	e, open, ok := p.lookup(id)
	if ok {
		if e.stamp != stamp {
			return fmt.Errorf("the replica of block %d has generation stamp %d, not %d", id, e.stamp, stamp)
		}
		if open != nil {
			open.revoke()
		}
		if err := p.slices[e.volume].Remove(e.replica(id)); err != nil {
			return err
		}
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.replicas, id)
	delete(p.open, id)
	for i := range p.slices {
		if notify && (!ok || i == int(e.volume)) {
			p.observe(Change{Volume: i, Replica: blocklist.Replica{ID: id, Length: e.length, Stamp: stamp}, Deleted: true})
		}
	}
	return nil
}

func (p *Pool) lockBlock(id int64) *sync.Mutex {
	stripe := &p.stripes[uint64(id)%uint64(len(p.stripes))]
	stripe.Lock()
	return stripe
}

func (p *Pool) lookup(id int64) (e entry, open *progress, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	e, ok = p.replicas[id]
	return e, p.open[id], ok
}

// put records a replica's new state. The caller holds its stripe.
func (p *Pool) put(id int64, e entry, open *progress) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.replicas[id] = e
	if open != nil {
		p.open[id] = open
	} else {
		delete(p.open, id)
	}
	p.observe(Change{Volume: int(e.volume), Replica: e.replica(id)})
}

// load scans all the volumes at once.
func (p *Pool) load(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	for i, slice := range p.slices {
		log := p.store.opts.Log.WithFields(logrus.Fields{"pool": p.ns.PoolID, "dir": slice.Volume.Dir})
		group.Go(func() error {
			return slice.Scan(ctx, log, func(r blocklist.Replica) {
				if !p.adopt(r.ID, entry{length: r.Length, stamp: r.Stamp, volume: uint16(i), state: r.State}) {
					log.WithField("block", r.ID).Warn("found a second replica; serving the better and leaving the other on disk")
				}
			})
		})
	}
	return group.Wait()
}

// adopt records a replica found on disk, and reports whether it is the first of
// its block. Of two it keeps the newer, then the longer, then the finalized.
func (p *Pool) adopt(id int64, e entry) (first bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	old, seen := p.replicas[id]
	better := cmp.Or(
		cmp.Compare(e.stamp, old.stamp), cmp.Compare(e.length, old.length),
		cmp.Compare(old.state, e.state), cmp.Compare(old.volume, e.volume)) > 0
	if !seen || better {
		p.replicas[id] = e
	}
	return !seen
}
