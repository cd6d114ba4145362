// Package replicas knows every replica on a datanode, and is the only way to
// read, write or delete one. A [Store] holds the volumes; a [Pool] holds the
// replicas of one namespace, spread over them all.
package replicas

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/sirupsen/logrus"

	"herdfs/datanode/internal/volume"
	"herdfs/internal/disk"
	"herdfs/internal/hdfspb"
)

// Errors that callers tell apart.
var (
	ErrUnknownPool = errors.New("block pool is not served here")
	ErrNotFound    = errors.New("replica not found")
	ErrExists      = errors.New("replica already exists")
	// ErrRecovering means that a block recovery has the replica.
	ErrRecovering = errors.New("replica is under recovery")
)

// Options configure a [Store].
type Options struct {
	FS        disk.FS
	Log       logrus.FieldLogger
	Locations []volume.Location
	// SyncOnClose makes every replica durable as it is finalized.
	SyncOnClose bool
}

// Store is a datanode's volumes and the pools on them.
type Store struct {
	opts       Options
	datanodeID string
	volumes    []*volume.Volume

	addMu sync.Mutex // held throughout AddPool, which can take minutes

	poolsMu sync.RWMutex
	pools   map[string]*Pool

	chooseMu sync.Mutex
	next     int // the volume whose turn it is
}

// Open locks every volume and checks that they belong together. Nothing is
// formatted or read until [Store.AddPool].
func Open(opts Options) (*Store, error) {
	s := &Store{opts: opts, pools: map[string]*Pool{}}
	for _, loc := range opts.Locations {
		if err := s.openVolume(loc); err != nil {
			return nil, errors.Join(err, s.Close())
		}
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
	others := s.volumes
	s.volumes = append(s.volumes, v)
	if v.Identity == (volume.Identity{}) {
		return nil
	}
	s.datanodeID = v.DatanodeID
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
	for _, v := range s.volumes {
		err = errors.Join(err, v.Close())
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
	for _, v := range s.volumes {
		if err := v.Check(ns); err != nil {
			return nil, err
		}
	}
	p := &Pool{
		store: s, ns: ns, observer: observer,
		index: newIndex(nil, len(s.volumes)), open: map[int64]*progress{}, recoveries: map[int64]int64{}, readers: map[int64][]*Reader{},
	}
	for _, v := range s.volumes {
		slice, err := v.Attach(ns, s.datanodeID)
		if err != nil {
			return nil, err
		}
		p.slices = append(p.slices, slice)
	}
	if err := p.load(ctx); err != nil {
		return nil, err
	}
	s.poolsMu.Lock()
	defer s.poolsMu.Unlock()
	s.pools[ns.PoolID] = p
	return p, nil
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

// Placement says where a new replica should go.
type Placement struct {
	StorageID string // the namenode's choice, if it made one
	Type      hdfspb.StorageType
	Size      int64 // that the replica is expected to reach
}

// choose promises want.Size bytes on a volume and returns its index: the volume
// that was asked for if it has room, or else the next in turn that has.
func (s *Store) choose(want Placement) (int, error) {
	s.chooseMu.Lock()
	defer s.chooseMu.Unlock()
	failure := fmt.Errorf("no %s volume has room for %d bytes", want.Type, want.Size)
	take := func(v *volume.Volume) bool {
		ok, err := promiseIfRoom(v, want.Size)
		failure = errors.Join(failure, err)
		return ok
	}

	named := slices.IndexFunc(s.volumes, func(v *volume.Volume) bool { return v.StorageID == want.StorageID })
	if named >= 0 && take(s.volumes[named]) {
		return named, nil
	}
	for n := range s.volumes {
		if i := (s.next + n) % len(s.volumes); s.volumes[i].Type == want.Type && take(s.volumes[i]) {
			s.next = i + 1
			return i, nil
		}
	}
	return 0, failure
}

// extend promises n more bytes to a replica on v.
func (s *Store) extend(v *volume.Volume, n int64) error {
	s.chooseMu.Lock()
	defer s.chooseMu.Unlock()
	ok, err := promiseIfRoom(v, n)
	if !ok {
		return errors.Join(fmt.Errorf("the replica's volume has no room for %d more bytes", n), err)
	}
	return nil
}

// promiseIfRoom is called with chooseMu held, so that no room is promised twice.
func promiseIfRoom(v *volume.Volume, n int64) (bool, error) {
	space, err := v.Space()
	if space.Remaining < max(n, 1) {
		return false, err
	}
	v.Promise(n)
	return true, nil
}
