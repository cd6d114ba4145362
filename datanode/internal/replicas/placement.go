package replicas

import (
	"errors"
	"fmt"
	"slices"

	"herdfs/datanode/internal/volume"
	"herdfs/internal/hdfspb"
)

// Placement says where a new replica should go.
type Placement struct {
	StorageID string // the namenode's choice, if it made one
	Type      hdfspb.StorageType
	Size      int64 // that the replica is expected to reach
}

// choose promises want.Size bytes on a volume that has not been tried, and returns
// its number: the volume that was asked for if it has room, or else the next in turn
// that has. Those that were lately full come last.
func (p *Pool) choose(want Placement, tried []int) (int, error) {
	s := p.store
	s.chooseMu.Lock()
	defer s.chooseMu.Unlock()
	volumes := s.volumes.All()
	var candidates []int
	for n := range volumes {
		i := (s.next + n) % len(volumes)
		switch {
		case p.Slice(i) == nil || slices.Contains(tried, i):
		case volumes[i].StorageID == want.StorageID:
			candidates = slices.Insert(candidates, 0, i)
		case volumes[i].Type == want.Type:
			candidates = append(candidates, i)
		}
	}
	var roomy, tight []int
	for _, i := range candidates {
		if volumes[i].LatelyFull() {
			tight = append(tight, i)
		} else {
			roomy = append(roomy, i)
		}
	}

	failure := fmt.Errorf("no %s volume has room for %d bytes", want.Type, want.Size)
	for _, i := range append(roomy, tight...) {
		ok, err := promiseIfRoom(volumes[i], want.Size)
		if ok {
			if volumes[i].StorageID != want.StorageID {
				s.next = i + 1
			}
			return i, nil
		}
		failure = errors.Join(failure, err)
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
