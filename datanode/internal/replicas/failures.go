package replicas

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"herdfs/datanode/internal/throttle"
	"herdfs/datanode/internal/volume"
	"herdfs/internal/panics"
)

// probePause keeps a stream of errors on a working volume from becoming one of probes.
const probePause = 250 * time.Millisecond

// sweepInterval is the time between tries to remove a file that an error has left behind.
const sweepInterval = 10 * time.Second

// Failure tells of a volume that is out of service until the datanode restarts, or [Store.SetVolumes].
type Failure struct {
	Dir      string
	At       time.Time // at least a millisecond after the last, or Apache's namenode overlooks it
	Capacity int64     // zero if it was never measured
	Cause    error
}

// Failures returns the volumes that have failed, in order. By then no pool's
// [Pool.Slices] has them.
func (s *Store) Failures() []Failure {
	s.failuresMu.Lock()
	defer s.failuresMu.Unlock()
	return slices.Clone(s.failures)
}

// Err returns an error once more volumes have failed than are tolerated.
func (s *Store) Err() error {
	s.failuresMu.Lock()
	defer s.failuresMu.Unlock()
	return s.errLocked()
}

func (s *Store) errLocked() error {
	if len(s.failures) <= s.opts.FailuresTolerated {
		return nil
	}
	var causes error
	for _, f := range s.failures {
		causes = errors.Join(causes, f.Cause)
	}
	return fmt.Errorf("%d of %d volumes failed, and dfs.datanode.failed.volumes.tolerated allows %d: %w",
		len(s.failures), len(s.opts.Locations), s.opts.FailuresTolerated, causes)
}

// Watch probes each volume after an I/O error, and takes out those that are bad. It
// returns nil when ctx ends, or sooner with [Store.Err].
func (s *Store) Watch(ctx context.Context) error {
	var watchers sync.WaitGroup
	defer watchers.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	watchers.Go(func() {
		s.followVolumes(ctx, func(ctx context.Context, i int, v *volume.Volume) {
			sweeps := time.NewTicker(sweepInterval)
			defer sweeps.Stop()
			for {
				select {
				case <-v.Troubled():
				case <-sweeps.C:
					panics.Survive(s.opts.Log, "sweeping a volume", v.Sweep)
					continue
				case <-ctx.Done():
					return
				}
				works := true
				panics.Survive(s.opts.Log, "probing a volume", func() { works = s.probe(i) })
				if !works || throttle.Sleep(ctx, probePause) != nil {
					return
				}
			}
		})
	})
	select {
	case <-s.doomed:
	case <-ctx.Done():
	}
	return s.Err()
}

// probe reports whether a volume works, and takes it out if not.
func (s *Store) probe(volume int) bool {
	v := s.volumes.All()[volume]
	if !v.Failed() {
		if err := v.Probe(); err != nil {
			s.fail(volume, err)
		}
	}
	return !v.Failed()
}

func (s *Store) fail(volume int, cause error) {
	v := s.volumes.All()[volume]
	if !v.Fail() {
		return
	}
	s.recordFailure(v.Location, v.LastCapacity(), cause)
	for _, p := range s.Pools() {
		p.locked(func() { p.observer.VolumeFailed(cause) })
		p.evict(volume)
	}
	_ = v.Close() // An open lock file would keep the disk from being unmounted.
}

func (s *Store) recordFailure(loc volume.Location, capacity int64, cause error) {
	s.opts.Log.WithError(cause).WithField("dir", loc.Dir).Error("a volume has failed")
	s.failuresMu.Lock()
	defer s.failuresMu.Unlock()
	if !slices.ContainsFunc(s.opts.Locations, func(listed volume.Location) bool { return listed.Dir == loc.Dir }) {
		return // It was on its way out.
	}
	at := s.opts.Now()
	if at.Sub(s.lastFailure) < time.Millisecond {
		at = s.lastFailure.Add(time.Millisecond)
	}
	s.lastFailure = at
	s.failures = append(s.failures, Failure{Dir: loc.Dir, At: at, Capacity: capacity, Cause: cause})
	if len(s.failures) == s.opts.FailuresTolerated+1 {
		close(s.doomed)
	}
}

// evict stops the writers of a volume that is out of service and forgets its
// replicas, which [Pool.lookup] already overlooks. No change is observed: a namenode
// that finds a volume missing from heartbeats knows what was on it.
func (p *Pool) evict(volume int) {
	var writers []*progress
	for r := range p.Snapshot(nil).Volume(volume) {
		p.locked(func() {
			if e, ok := p.index.get(r.ID); ok && int(e.volume) == volume {
				if w := p.open[r.ID]; w != nil {
					writers = append(writers, w)
				}
				p.forget(r.ID)
			}
		})
	}
	for _, w := range writers {
		w.revoke()
	}
}
