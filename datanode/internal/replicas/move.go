package replicas

import (
	"errors"
	"fmt"

	"herdfs/internal/blocklist"
	"herdfs/internal/hdfspb"
	"herdfs/internal/transfer"
)

// Move is a finalized replica that a balancer wants on a volume of some type.
type Move struct {
	blocklist.Replica
	Type      hdfspb.StorageType
	StorageID string // the volume to prefer, if it has that type
}

func (p *Pool) placementOf(m Move) Placement {
	want := Placement{Type: m.Type, Size: m.Length}
	for _, slice := range p.Slices() {
		if v := slice.Volume; v.StorageID == m.StorageID && v.Type == m.Type {
			want.StorageID = m.StorageID
		}
	}
	return want
}

// NewReplacement is [Pool.NewReplication] for a copy that is to take the place of the
// replica on another datanode, whose UUID is source.
func (p *Pool) NewReplacement(m Move, checksum transfer.Checksum, source string) (*Copy, error) {
	return p.startCopy(&Copy{replaces: holding.abandonedFor, haste: Urgent, supplants: source}, m.ID, m.Stamp, checksum, p.placementOf(m))
}

// Relocate moves a replica to a volume of another type. It calls pace ahead of each read,
// and gives up if that fails, or if anything else takes the replica meanwhile. Readers of
// the original read on.
//
// The original goes only once the copy is durable. A crash between leaves twins.
func (p *Pool) Relocate(m Move, pace func(bytes int64) error) (err error) {
	r, err := p.OpenOriginal(m.ID, m.Stamp, 0)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.Close()) }()
	switch {
	case r.Length() != m.Length:
		return fmt.Errorf("the replica has %d bytes, not %d", r.Length(), m.Length)
	case p.sliceOf(r.held.volume).Volume.Type == m.Type:
		return fmt.Errorf("%w on a volume of type %s", transfer.ErrExists, m.Type)
	}
	always := func(_, _ holding) bool { return true } // Copy.succeed decides.
	c, err := p.startCopy(&Copy{replaces: always}, m.ID, m.Stamp, r.Checksum(), p.placementOf(m))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, c.Close()) }()
	if err := r.verifyAll(pace, c.Write); err != nil {
		return err
	}
	if err := c.w.syncFiles(); err != nil {
		return err
	}
	return c.succeed(r)
}

// succeed puts a synced copy in the place of its original, on another volume.
func (c *Copy) succeed(original *Reader) error {
	p, old, next := c.w.pool, original.held, original.held
	next.volume = c.w.held.volume
	defer p.lockBlock(old.id).Unlock()
	p.mu.Lock()
	taken := original.outdated || p.recoveries[old.id] != 0
	p.mu.Unlock()
	if taken {
		return errors.New("the replica was reopened, recovered, moved or deleted while it was being copied")
	}
	if err := c.shelve(next); err != nil {
		return err
	}
	var recorded bool
	p.locked(func() {
		if recorded = p.record(next, Change{Haste: Urgent}); recorded {
			// Quietly, since Apache's namenode would take it that the node has no replica.
			p.observer.Changed(Change{Volume: int(old.volume), Replica: old.replica(), Deleted: true, Haste: Quiet})
		}
	})
	if !recorded {
		return errVolumeFailed
	}
	return p.removeSecond(old)
}
