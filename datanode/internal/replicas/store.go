// Package replicas knows every replica on a datanode, and is the only way to
// read, write or delete one. A [Store] holds the volumes; a [Pool] holds the
// replicas of one namespace, spread over them all.
package replicas

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/sirupsen/logrus"

	"herdfs/datanode/internal/growing"
	"herdfs/datanode/internal/volume"
	"herdfs/internal/disk"
)

// Errors that callers tell apart.
var (
	ErrUnknownPool = errors.New("block pool is not served here")
	ErrNotFound    = errors.New("replica not found")
	// ErrRecovering means that a block recovery has the replica.
	ErrRecovering = errors.New("replica is under recovery")

	errNoVolume = errors.New("every volume is full or has failed")
)

// Options configure a [Store].
type Options struct {
	FS        disk.FS
	Log       logrus.FieldLogger
	Now       func() time.Time
	Locations []volume.Location
	// SyncOnClose makes every replica durable as it is finalized.
	SyncOnClose bool
	// FailuresTolerated is how many volumes may fail. It is less than their number.
	FailuresTolerated int
}

// Store is a datanode's volumes and the pools on them.
type Store struct {
	opts       Options
	datanodeID string
	// volumes are all that have been opened, in service or not. Their places are their numbers.
	volumes growing.List[*volume.Volume]

	addMu sync.Mutex // held throughout AddPool and SetVolumes, which can take minutes

	poolsMu sync.RWMutex
	pools   map[string]*Pool

	chooseMu sync.Mutex
	next     int // the volume whose turn it is

	failuresMu  sync.Mutex // also guards opts.Locations and opts.FailuresTolerated
	failures    []Failure
	lastFailure time.Time
	doomed      chan struct{} // closed when there are too many
}

// Open locks every volume and checks that they belong together. Nothing is
// formatted or read until [Store.AddPool].
func Open(opts Options) (*Store, error) {
	s := &Store{opts: opts, pools: map[string]*Pool{}, doomed: make(chan struct{})}
	for _, loc := range opts.Locations {
		switch err := s.openVolume(loc); {
		case disk.IsFault(err):
			s.recordFailure(loc, 0, err)
		case disk.IsFull(err):
			opts.Log.WithError(err).Warn("a volume is too full to be locked, and is left out")
		case err != nil:
			return nil, errors.Join(err, s.Close())
		}
	}
	if err := s.Err(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	if len(s.volumes.All()) == 0 {
		return nil, errNoVolume
	}
	if s.datanodeID == "" {
		s.datanodeID = volume.NewUUID()
	}
	return s, nil
}

func (s *Store) openVolume(loc volume.Location) error {
	v, err := volume.Open(s.opts.FS, loc)
	if err != nil {
		return err
	}
	others := s.volumes.All()
	s.volumes.Add(v)
	s.datanodeID = cmp.Or(s.datanodeID, v.DatanodeID)
	return belongsWith(v, others)
}

// belongsWith returns an error unless v can serve one datanode beside the others.
func belongsWith(v *volume.Volume, others []*volume.Volume) error {
	if v.Identity == (volume.Identity{}) {
		return nil
	}
	for _, other := range others {
		var conflict string
		switch {
		case other.Identity == (volume.Identity{}):
			continue
		case other.ClusterID != v.ClusterID:
			conflict = fmt.Sprintf("belong to different clusters, %q and %q", other.ClusterID, v.ClusterID)
		case other.DatanodeID != v.DatanodeID:
			conflict = fmt.Sprintf("belong to different datanodes, %q and %q", other.DatanodeID, v.DatanodeID)
		case other.StorageID == v.StorageID:
			conflict = fmt.Sprintf("have the same storage id, %q", v.StorageID)
		default:
			continue
		}
		return fmt.Errorf("data directories %q and %q %s", other.Dir, v.Dir, conflict)
	}
	return nil
}

// Close unlocks the volumes. Every reader and writer must be closed first.
func (s *Store) Close() error {
	var err error
	for _, v := range s.volumes.All() {
		if closeErr := v.Close(); !v.Failed() {
			err = errors.Join(err, closeErr)
		}
	}
	return err
}

// DatanodeID returns the UUID by which namenodes know this datanode.
func (s *Store) DatanodeID() string { return s.datanodeID }

// AddPool loads the replicas of ns, formatting volumes that are new to it, and
// starts to serve them. If any volume refuses ns, none is changed.
func (s *Store) AddPool(ctx context.Context, ns volume.Namespace, observer Observer) (*Pool, error) {
	s.addMu.Lock()
	defer s.addMu.Unlock()
	if _, err := s.Pool(ns.PoolID); err == nil {
		return nil, fmt.Errorf("block pool %q is already served for another nameservice", ns.PoolID)
	}
	for i, v := range s.volumes.All() {
		if !v.Failed() {
			if err := s.tolerate(i, v.Check(ns)); err != nil {
				return nil, err
			}
		}
	}
	p := &Pool{
		store: s, ns: ns, observer: observer, index: newIndex(nil),
		open: map[int64]*progress{}, recoveries: map[int64]int64{}, readers: map[int64][]*Reader{}, seconds: map[int64][]holding{},
		loans: map[int64]map[Borrower]struct{}{},
	}
	for i, v := range s.volumes.All() {
		if v.Failed() {
			p.addShare(nil)
			continue
		}
		slice, err := v.Attach(ns, s.datanodeID)
		if p.addShare(slice); disk.IsFull(err) {
			s.opts.Log.WithError(err).WithField("pool", ns.PoolID).Warn("a volume is too full to take a block pool, which goes without it")
		} else if err := s.tolerate(i, err); err != nil {
			return nil, err
		}
	}
	if err := p.load(ctx); err != nil {
		return nil, err
	}
	if len(maps.Collect(p.Slices())) == 0 {
		return nil, errNoVolume
	}
	s.poolsMu.Lock()
	s.pools[ns.PoolID] = p
	s.poolsMu.Unlock()
	for i, v := range s.volumes.All() {
		if v.Failed() {
			p.evict(i) // it may have failed while it was being read
		}
	}
	return p, nil
}

// tolerate takes out a volume that gave an I/O error as a pool was added, if that
// is allowed. It returns any other error.
func (s *Store) tolerate(volume int, err error) error {
	if !disk.IsFault(err) {
		return err
	}
	s.fail(volume, err)
	return s.Err()
}

// Pools returns those that have been added.
func (s *Store) Pools() []*Pool {
	s.poolsMu.RLock()
	defer s.poolsMu.RUnlock()
	return slices.Collect(maps.Values(s.pools))
}

// Pool returns a pool that has been added.
func (s *Store) Pool(id string) (*Pool, error) {
	s.poolsMu.RLock()
	defer s.poolsMu.RUnlock()
	if p := s.pools[id]; p != nil {
		return p, nil
	}
	return nil, fmt.Errorf("%w: %q", ErrUnknownPool, id)
}
