package replicas

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	"herdfs/datanode/internal/volume"
	"herdfs/internal/blocklist"
	"herdfs/internal/panics"
)

// Volumes that come and go while the store is in use. One that goes is treated as one
// that failed, and its number is never used again. One that comes is read as at a start.
// Neither is observed, so the caller must have every replica reported anew.

// An arrival is a volume that is not yet in service, and what each pool has on it.
type arrival struct {
	*volume.Volume
	cargo map[*Pool]cargo
}

type cargo struct {
	slice    *volume.Slice
	replicas []blocklist.Replica
}

// Working returns the volumes that are in service.
func (s *Store) Working() []*volume.Volume {
	return slices.DeleteFunc(slices.Clone(s.volumes.All()), (*volume.Volume).Failed)
}

// Whole reports whether every configured volume is in service.
func (s *Store) Whole() bool {
	s.failuresMu.Lock()
	defer s.failuresMu.Unlock()
	return len(s.Working()) == len(s.opts.Locations)
}

// SetVolumes makes these the store's volumes, of which so many may fail. One that had
// failed is opened afresh. One that is no longer listed is unlocked, with its files as they
// are. Unless every one can be used, those in service stay so.
func (s *Store) SetVolumes(ctx context.Context, locations []volume.Location, tolerated int) error {
	s.addMu.Lock()
	defer s.addMu.Unlock()
	var staying []*volume.Volume
	coming := slices.Clone(locations)
	for _, v := range s.Working() {
		if i := slices.IndexFunc(coming, func(loc volume.Location) bool { return loc.Dir == v.Dir }); i >= 0 {
			if coming[i].Type != v.Type {
				return fmt.Errorf("data directory %q is in use as %s; remove it, then add it as %s", v.Dir, v.Type, coming[i].Type)
			}
			staying, coming = append(staying, v), slices.Delete(coming, i, i+1)
		}
	}
	if len(s.volumes.All())+len(coming) > math.MaxUint16 {
		return errors.New("too many volumes have come and gone; restart the datanode")
	}
	arrivals, err := s.receive(ctx, coming, staying)
	if err == nil {
		err = s.forgive(locations, tolerated, staying)
	}
	if err != nil {
		for _, a := range arrivals {
			err = errors.Join(err, a.Close())
		}
		return err
	}
	for i, v := range s.volumes.All() {
		if !slices.Contains(staying, v) {
			s.retire(i, v)
		}
	}
	for _, a := range arrivals {
		s.install(a)
	}
	return nil
}

// receive opens volumes, and formats and reads them once all are known to fit. It returns
// those that it opened, even with an error.
func (s *Store) receive(ctx context.Context, coming []volume.Location, others []*volume.Volume) (arrivals []arrival, _ error) {
	pools := s.Pools()
	others = slices.Clip(others)
	for _, loc := range coming {
		for _, old := range s.volumes.All() {
			if old.Failed() && old.Dir == loc.Dir {
				_ = old.Close() // its disk may be gone
			}
		}
		v, err := volume.Open(s.opts.FS, loc)
		if err != nil {
			return arrivals, err
		}
		arrivals = append(arrivals, arrival{v, map[*Pool]cargo{}})
		if err := s.vet(v, others, pools); err != nil {
			return arrivals, err
		}
		others = append(others, v)
	}
	group, ctx := panics.WithContext(ctx)
	for _, a := range arrivals {
		group.Go(func() error { return s.unload(ctx, a, pools) })
	}
	return arrivals, group.Wait()
}

func (s *Store) vet(v *volume.Volume, others []*volume.Volume, pools []*Pool) error {
	if v.DatanodeID != "" && v.DatanodeID != s.datanodeID {
		return fmt.Errorf("data directory %q belongs to the datanode %q, not to %q", v.Dir, v.DatanodeID, s.datanodeID)
	}
	for _, p := range pools {
		if err := v.Check(p.ns); err != nil {
			return err
		}
	}
	return belongsWith(v, others)
}

func (s *Store) unload(ctx context.Context, a arrival, pools []*Pool) (err error) {
	for _, p := range pools {
		var c cargo
		if c.slice, err = a.Attach(p.ns, s.datanodeID); err != nil {
			return err
		}
		if err := c.slice.Scan(ctx, p.logOn(a.Volume), func(r blocklist.Replica) { c.replicas = append(c.replicas, r) }); err != nil {
			return err
		}
		a.cargo[p] = c
	}
	return a.Probe()
}

// forgive forgets the failures of volumes that are to be replaced or left out.
func (s *Store) forgive(locations []volume.Location, tolerated int, staying []*volume.Volume) error {
	s.failuresMu.Lock()
	defer s.failuresMu.Unlock()
	if err := s.errLocked(); err != nil {
		return err
	}
	if i := slices.IndexFunc(staying, (*volume.Volume).Failed); i >= 0 {
		return fmt.Errorf("data directory %q has just failed", staying[i].Dir)
	}
	s.failures, s.opts.Locations, s.opts.FailuresTolerated = nil, locations, tolerated
	return nil
}

// retire takes a volume out, if it is not already, and lets go of it.
func (s *Store) retire(number int, v *volume.Volume) {
	if v.Fail() {
		for _, p := range s.Pools() {
			p.awaitFileChanges()
			p.evict(number)
		}
		s.opts.Log.WithField("dir", v.Dir).Info("removed a volume")
	}
	_ = v.Close() // its disk may be gone
}

// awaitFileChanges returns once every change to a replica's files that had begun has ended.
func (p *Pool) awaitFileChanges() {
	for i := range p.stripes {
		p.lockBlock(int64(i)).Unlock()
	}
}

// install serves a volume's replicas, and only then lets new ones go to it.
func (s *Store) install(a arrival) {
	number := uint16(len(s.volumes.All()))
	for p, c := range a.cargo {
		p.addShare(c.slice)
		for _, r := range c.replicas {
			p.takeOn(holding{id: r.ID, entry: entry{length: r.Length, stamp: r.Stamp, volume: number, state: r.State}})
		}
	}
	s.volumes.Add(a.Volume)
	s.opts.Log.WithField("dir", a.Dir).Info("added a volume")
}

// takeOn serves a replica of a volume that has come. If its block has one here already, which may
// be in use, only a newer stamp displaces that.
func (p *Pool) takeOn(h holding) {
	defer p.lockBlock(h.id).Unlock()
	if served, ok := p.lookup(h.id); ok {
		if served.stamp >= h.stamp {
			p.logOf(h).Warn("found a second replica; leaving it on disk")
			return
		}
		p.logOf(served).Warn("found a newer replica; leaving the older on disk")
		served.seize()
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.forget(h.id)
	p.index.set(h.id, h.entry)
}

// followVolumes calls work in a goroutine for each volume, now and as they come, with a
// context that also ends when the volume is out of service. It waits for ctx, and for them.
func (s *Store) followVolumes(ctx context.Context, work func(ctx context.Context, number int, v *volume.Volume)) {
	s.volumes.Follow(ctx, func(number int, v *volume.Volume) {
		ctx, cancel := context.WithCancel(ctx)
		var working sync.WaitGroup
		working.Go(func() { work(ctx, number, v) })
		select {
		case <-v.Out():
		case <-ctx.Done():
		}
		cancel()
		working.Wait()
	})
}

// FollowSlices calls work in a goroutine for the pool's share of each volume, now and as they
// come. Its context ends with ctx, or when the volume is out of service. FollowSlices waits
// for ctx, and for them.
func (p *Pool) FollowSlices(ctx context.Context, work func(ctx context.Context, number int, slice *volume.Slice)) {
	p.store.followVolumes(ctx, func(ctx context.Context, number int, _ *volume.Volume) {
		if slice := p.Slice(number); slice != nil {
			work(ctx, number, slice)
		}
	})
}
